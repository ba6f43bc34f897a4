"""The estimator."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

from napari_rosecdl.detection.arrays.scatter import spread_choice
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.sample import Sampler, checksum, varies
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.blemishes import Optics
from napari_rosecdl.detection.dictionary.fitting import coder_for, fit_dictionary, suited
from napari_rosecdl.detection.dictionary.settings import Settings, check_fit
from napari_rosecdl.detection.domains import DOMAINS
from napari_rosecdl.detection.features.network.choice import AUTO
from napari_rosecdl.detection.features.network.download import fetch
from napari_rosecdl.detection.lessons.lesson import Lesson, check_lesson
from napari_rosecdl.detection.normal.confidence import NOTHING_REPEATS, UNSUITABLE
from napari_rosecdl.detection.normal.fixtures import LEAST_IMAGES, MOST_COMPARED, find_fixtures
from napari_rosecdl.detection.normal.normal import Normal
from napari_rosecdl.detection.objects.census import learn_objects
from napari_rosecdl.detection.objects.given import checked_labels
from napari_rosecdl.detection.progress import Progress, ProgressCallback, silent
from napari_rosecdl.detection.result import Origin, Result
from napari_rosecdl.detection.running import running
from napari_rosecdl.detection.search.describing import normal_of
from napari_rosecdl.detection.search.search import search_tiles
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.errors import RoseCDLError, RoseCDLWarning

Auto = Literal["auto"]


class NotFittedError(RoseCDLError, AttributeError):
    """Also an AttributeError, so that `hasattr(model, "atoms_")` tells whether a model is fitted."""


class RoseCDL:
    """Learns the patterns that repeat in images or signals, and finds what is unlike them.

    `n_atoms`, `atom_size` (one number, or one per convolved axis) and `reg` (λ over λmax) are chosen
    from the data unless given. `outlier_rule` ("mad", "zscore", "quantile" or None) and `outlier_level`
    set the trimming; `optimizer` is "sls" or "adam"; `solver` is "greedy" (CPU) or "fista" (any `device`).
    Each of `n_steps` steps codes `batch_size` windows of `window_size` with `n_solver_steps` iterations.
    `backbone` is the pretrained network in whose eyes an image's places are compared: "auto" for a small one that is
    downloaded once, None for none, or a name on the Hugging Face hub or a folder.
    `scene` is "sky", "specimen" or "auto". Only a sky has hits, and only a specimen has look-alikes.

    >>> from napari_rosecdl.samples import letters
    >>> RoseCDL().fit(letters(side=600)).n_atoms_
    4
    """

    def __init__(
        self,
        *,
        n_atoms: int | Auto = "auto",
        atom_size: int | Sequence[int] | Auto = "auto",
        reg: float | Auto = "auto",
        outlier_rule: str | None = "mad",
        outlier_level: float | None = None,
        optimizer: str = "sls",
        solver: str = "auto",
        device: str = "auto",
        window_size: int | Sequence[int] | Auto = "auto",
        batch_size: int | Auto = "auto",
        n_steps: int | Auto = "auto",
        n_solver_steps: int | Auto = "auto",
        random_state: int | None = 0,
        backbone: str | os.PathLike[str] | None = "auto",
        scene: str = "auto",
    ) -> None:
        self.n_atoms = n_atoms
        self.atom_size = atom_size
        self.reg = reg
        self.outlier_rule = outlier_rule
        self.outlier_level = outlier_level
        self.optimizer = optimizer
        self.solver = solver
        self.device = device
        self.window_size = window_size
        self.batch_size = batch_size
        self.n_steps = n_steps
        self.n_solver_steps = n_solver_steps
        self.random_state = random_state
        self.backbone = backbone
        self.scene = scene
        self._normal: Normal | None = None
        self._learned: Dictionary | None = None
        self._learned_from: tuple[int | None, Any] = None, None
        """The checksum and the region of a lone array, by which it is known again without being kept alive."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _DEFAULTS}

    def set_params(self, **settings: Any) -> Self:
        if unknown := sorted(set(settings) - set(_DEFAULTS)):
            raise RoseCDLError(f"There is no setting {unknown[0]!r}. The settings are {', '.join(_DEFAULTS)}.")
        vars(self).update(settings)
        return self

    def __repr__(self) -> str:
        changed = {name: value for name, value in self.get_params().items() if repr(value) != repr(_DEFAULTS[name])}
        return f"RoseCDL({', '.join(f'{name}={value!r}' for name, value in changed.items())})"

    @property
    def _dictionary(self) -> Dictionary:
        if self._learned is None:
            raise NotFittedError("This model has learned nothing yet. Call fit first.")
        return self._learned

    @property
    def atoms_(self) -> Floats:
        """`(K, C, *size)`, each of unit norm, with its channels in the data's own proportions."""
        return self._dictionary.shown()

    @property
    def n_atoms_(self) -> int:
        return len(self._dictionary.atoms)

    @property
    def atom_size_(self) -> tuple[int, ...]:
        return self._dictionary.sides

    @property
    def reg_(self) -> float:
        return self._dictionary.reg

    @property
    def history_(self) -> list[float]:
        """For each step, the batch's trimmed objective over that of an empty code."""
        return list(self._dictionary.history)

    def fit(
        self,
        data: Any,
        axes: Any = None,
        *,
        region: Any = None,
        labels: Any = None,
        progress: ProgressCallback | None = None,
    ) -> Self:
        """Learn the atoms, and what is normal, from one array or from a list of arrays that may differ in size.

        Only where `region` is true counts. `labels` is a label image of your own objects, or a list of them.
        `progress` is called with a `Progress` several times a second.
        """
        several = isinstance(data, list | tuple) and len(data) > 0 and all(len(getattr(d, "shape", ())) for d in data)
        arrays = data if several else [data]
        given = axes, region, labels
        *each, labels = (x if several and isinstance(x, list | tuple) else [x] * len(arrays) for x in given)
        if any(len(x) != len(arrays) for x in (*each, labels)) or len({x is None for x in labels}) > 1:
            raise RoseCDLError(f"Give axes, region and labels once, or once for each of the {len(arrays)} arrays.")
        sources = [_prepared(x, order, part, progress) for x, order, part in zip(arrays, *each, strict=True)]
        labels = list(map(checked_labels, labels, sources))
        # A fit that is cancelled halfway must not leave atoms without their controls.
        fitted = copy(self)
        if fitted._fit(sources, progress or silent) is None and DOMAINS[sources[0].ndim].has_look_alikes:
            fitted._fit_normal(sources, labels, progress or silent)
        vars(self).update(vars(fitted))
        return self

    def detect(
        self,
        data: Any,
        axes: str | None = None,
        lesson: Lesson | None = None,
        *,
        region: Any = None,
        labels: Any = None,
        progress: ProgressCallback | None = None,
    ) -> Result:
        """Find what is unlike the learned atoms, and in a specimen what is unlike the fitted images."""
        planes = _prepared(data, axes, region, progress)
        labels = checked_labels(labels, planes)
        check_lesson(lesson, planes, self._backbone(planes))
        return _finished(self._detect(planes, progress or silent), lesson, labels, progress)

    def _settings(self, planes: Planes) -> Settings:
        return Settings.checked(self.get_params(), planes)

    def _backbone(self, planes: Planes) -> str | None:
        name = os.fspath(self.backbone) if isinstance(self.backbone, os.PathLike) else self.backbone
        return name if DOMAINS[planes.ndim].has_look_alikes else None

    def _with_dictionary(self, dictionary: Dictionary, normal: Normal | None = None) -> RoseCDL:
        model = RoseCDL(**self.get_params())
        model._learned, model._normal = dictionary, normal
        return model

    def _fit(self, sources: list[Planes], progress: ProgressCallback) -> Optics | None:
        settings = self._settings(sources[0])
        for planes in sources:
            _check_match(planes, sources[0].channels, sources[0].ndim, "the first array")
            if settings.atom_size:
                check_fit(settings.atom_size, planes, room=2)
        if (backbone := self._backbone(sources[0])) not in (None, AUTO):
            fetch(backbone, progress)
        with running():
            optics = _optics(sampler := Sampler(sources), settings.scene)
            find = DOMAINS[sources[0].ndim].find_patterns
            self._learned, self._normal = fit_dictionary(sampler, settings, progress, optics, find), None
        self._learned_from = (checksum(sources[0]), sources[0].region) if len(sources) == 1 else (None, None)
        if not self._learned.repeats:
            warnings.warn(NOTHING_REPEATS, RoseCDLWarning, stacklevel=3)
        return optics

    def _fit_normal(self, sources: list[Planes], labels: list[Any], progress: ProgressCallback) -> None:
        with running():
            settings, backbone = self._settings(sources[0]), self._backbone(sources[0])
            self._normal, notes = normal_of(sources, self._dictionary, settings, backbone, progress)
            if self._normal is not None:
                objects = learn_objects(sources, labels, lambda _: progress(Progress("encoding", 1.0)))
                self._normal = replace(self._normal, objects=objects)
        for note in notes:
            warnings.warn(note, RoseCDLWarning, stacklevel=3)
        alike = spread_choice([planes for planes in sources if planes.shape == sources[0].shape], MOST_COMPARED)
        if self._normal is not None and len(alike) >= LEAST_IMAGES:
            results = (self._detect(planes, _as_idle(progress)) for planes in filter(varies, alike))
            self._normal = replace(self._normal, fixtures=find_fixtures(map(Result._sighting, results)))

    def _detect(self, planes: Planes, progress: ProgressCallback, optics: Optics | Auto | None = "auto") -> Result:
        dictionary = self._dictionary
        if not len(dictionary.atoms):
            raise RoseCDLError("This model has no atoms, so it can explain nothing. Use the model of the first pass.")
        _check_match(planes, dictionary.atoms.shape[1], dictionary.tuning.ndim, "the model")
        check_fit(dictionary.size, planes, room=1)
        settings, model, (known, fit_region) = self._settings(planes), copy(self), self._learned_from
        origin = Origin(planes.region, known is not None and known == checksum(planes), fit_region, ())
        # What was fitted is a specimen, and so is all that it is the controls of.
        normal = None if settings.scene == "sky" else self._normal
        is_own = origin.learned_here and fit_region is None
        scene = settings.scene if normal is None or is_own else "specimen"
        if normal is not None and normal.fixtures is not None:
            region, notes = normal.fixtures.left_out_of(planes)
            planes = replace(planes, region=region, notes=(*planes.notes, *notes))
        with running():
            if normal is not None:
                model._learned = dictionary = suited(dictionary, planes, settings)
            optics = _optics(Sampler([planes]), scene) if isinstance(optics, str) else optics
            coder = coder_for(dictionary, planes, optics, settings, progress)
            search = search_tiles(planes, coder, normal, self._backbone(planes), scene, progress)
        model._normal = self._normal or search.normal
        return Result._of(model, origin, search)


_DEFAULTS = {name: parameter.default for name, parameter in inspect.signature(RoseCDL).parameters.items()}


def _prepared(data: Any, axes: str | None, region: Any, progress: ProgressCallback | None) -> Planes:
    with running():
        planes = Planes.of(data, axes, region)
        domain, idle = DOMAINS[planes.ndim], partial(progress or silent, Progress("preparing", 0.0))
        return domain.without_artefacts(replace(planes, tuning=domain.tuning), idle)


def _optics(sampler: Sampler, scene: str) -> Optics | None:
    sky = DOMAINS[sampler.tuning.ndim].sky
    return sky.optics(sampler, scene) if sky else None


def _as_idle(progress: ProgressCallback) -> ProgressCallback:
    """It passes on the chance to cancel, and nothing else."""
    return lambda _: progress(Progress("encoding", 1.0))


def _finished(result: Result, lesson: Lesson | None, labels: Any, progress: ProgressCallback | None) -> Result:
    result = result.with_labels(labels)
    if lesson is not None:
        result = result.with_lesson(lesson, progress=progress)
    for note in set(result.notes) & set(UNSUITABLE):
        warnings.warn(note, RoseCDLWarning, stacklevel=3)
    return result


def _check_match(planes: Planes, channels: int, ndim: int, other: str) -> None:
    if planes.ndim != ndim:
        raise RoseCDLError(
            f"The data is {planes.tuning.name}, unlike {other}. Check the axes, or fit a model for each."
        )
    if planes.channels != channels:
        raise RoseCDLError(
            f"The data has {planes.channels} channel{'s' * (planes.channels != 1)}, and {other} has {channels}. "
            "Check the axes, or fit a model for each."
        )


def detect(
    data: Any,
    axes: str | None = None,
    lesson: Lesson | None = None,
    *,
    region: Any = None,
    labels: Any = None,
    progress: ProgressCallback | None = None,
    **settings: Any,
) -> Result:
    """Learn what repeats in `data`, and find what is rare in it. Takes a `lesson`, and any setting of `RoseCDL`.

    `labels` is a label image of your own objects, which then take the place of those that would be found.

    >>> from napari_rosecdl.samples import letters
    >>> list(detect(letters(side=600)).detections.columns[:3])
    ['y', 'x', 'score']
    """
    model, planes = RoseCDL().set_params(**settings), _prepared(data, axes, region, progress)
    labels = checked_labels(labels, planes)
    check_lesson(lesson, planes, model._backbone(planes))
    optics = model._fit([planes], progress or silent)
    return _finished(model._detect(planes, progress or silent, optics), lesson, labels, progress)
