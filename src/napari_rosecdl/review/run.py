"""The run that a review is about. It can stand without its `Result`, as a reopened review must."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.review.events import extent_of
from napari_rosecdl.review.recipe import Recipe, Source
from napari_rosecdl.review.regions import as_array, pack
from napari_rosecdl.review.units import Calibration, check_axes, overscan_notes

if TYPE_CHECKING:
    from napari_rosecdl.detection.lessons.lesson import Subject
    from napari_rosecdl.detection.model import RoseCDL
    from napari_rosecdl.detection.progress import ProgressCallback
    from napari_rosecdl.detection.result import Result


@dataclass(eq=False)
class Run:
    data: Any
    """None if a reopened review's data was not found."""
    shape: tuple[int, ...]
    axes: str
    dataset: Calibration | None
    recipe: Recipe
    model: RoseCDL | None
    """Of the common patterns."""
    atoms: NDArray[np.float32]
    rare_atoms: NDArray[np.float32]
    n_candidates: int
    suggested_threshold: float
    notes: tuple[str, ...]
    confidence: float | None
    """None if a reopened review's file has none."""
    result: Result | None = None
    fingerprint: str | None = None
    """By which a reopened review knows its data again. It is taken at the first save."""
    labels: Any = None
    """The user's own objects. A reopened review may lack them, though its recipe has them."""
    outlines: dict[int, str] = field(default_factory=dict)
    """Of those candidates that have been traced, by row."""

    @classmethod
    def of(cls, result: Result, dataset: Calibration | None, recipe: Recipe | None) -> Run:
        check_axes(dataset, result.axes)
        recipe, origin = recipe or Recipe(), result._origin
        if not recipe.sources and dataset is not None and dataset.path is not None:
            recipe = replace(recipe, sources=(Source.of(dataset),))
        is_told = bool(recipe.reference or recipe.controls) or recipe.model_path is not None
        recipe = replace(
            recipe,
            region=recipe.region if origin.region is None else origin.region,
            learn_region=recipe.learn_region if origin.fit_region is None else origin.fit_region,
            settings=(recipe.settings or result.model.get_params()) | {"scene": result.model.scene},
            is_model_unknown=not is_told and not origin.learned_here,
            normal_positions=origin.normal_positions,
            has_labels=result._counting.labels is not None,
        )
        return cls._made_by(recipe, result, dataset)

    def continued(self, result: Result, *normal_positions: tuple[int, ...]) -> Run:
        """This run after a residual pass, or after more places were called normal."""
        recipe = replace(self.recipe, normal_positions=self.recipe.normal_positions + normal_positions)
        return self._made_by(recipe, result, self.dataset)

    @classmethod
    def _made_by(cls, recipe: Recipe, result: Result, dataset: Calibration | None) -> Run:
        first = result.first_pass or result
        atoms = first.model.atoms_
        residual_threshold = None if result is first else float(first.threshold)
        recipe = replace(recipe, residual_threshold=residual_threshold, lesson=first.lesson)
        return cls(
            data=result.data,
            shape=tuple(int(side) for side in result.data.shape),
            axes=result.axes,
            dataset=dataset,
            recipe=recipe,
            model=first.model,
            atoms=atoms,
            rare_atoms=atoms[:0] if result is first else result.model.atoms_,
            n_candidates=len(result.candidates),
            suggested_threshold=float(result.threshold),
            notes=tuple(dict.fromkeys((*first.notes, *result.notes, *overscan_notes(dataset, recipe.region)))),
            confidence=float(result.confidence),
            result=result,
            labels=result._counting.labels,
        )

    @property
    def extent(self) -> dict[str, int]:
        return extent_of(self.axes, self.shape)

    def has_extent(self, extent: dict[str, int]) -> bool:
        """With the axes in the same order, so that a position means the same."""
        return list(extent.items()) == list(self.extent.items())

    @property
    def is_signal(self) -> bool:
        return "Y" not in self.axes

    @property
    def atom_size(self) -> tuple[int, ...]:
        return self.atoms.shape[2:]

    @property
    def can_resume(self) -> bool:
        return self.result is not None or (self.data is not None and self.model is not None)

    @property
    def subject(self) -> Subject:
        from napari_rosecdl.detection.lessons.lesson import Subject  # brings the solver

        return Subject.of(self.is_signal, self.atoms.shape[1], self.model and self.model.backbone)

    @cached_property
    def searched_samples(self) -> int:
        total = prod(self.extent.values())
        if self.recipe.region is None:
            return total
        region = pack(self.recipe.region)
        return region.area * (total // prod(region.shape))

    def resume(self, progress: ProgressCallback | None = None) -> Result:
        if self.result is None:
            if self.data is None or self.model is None:
                raise RoseCDLError(f"This needs the review's data and model. {' '.join(self.notes)}")
            region = as_array(self.recipe.region)
            result = self.model.detect(self.data, self.axes, self.recipe.lesson, region=region, progress=progress)
            result = result.with_labels(self.labels)
            if self.recipe.residual_threshold is not None:
                result = result.with_threshold(self.recipe.residual_threshold).residual_pass(progress=progress)
            self.result = result
        return self.result

    def use_labels(self, labels: Any, progress: ProgressCallback | None = None) -> None:
        self.result = self.resume(progress).with_labels(labels)
        self.labels, self.recipe = self.result._counting.labels, replace(self.recipe, has_labels=labels is not None)

    def check_data(self) -> None:
        """That the data is still what the result was made from."""
        if self.result is not None:
            self.result._search.check_data()

    def first_pass(self, progress: ProgressCallback | None = None) -> Result:
        result = self.resume(progress)
        return result.first_pass or result

    def untaught(self, progress: ProgressCallback | None = None) -> Result:
        """The first pass with no lesson. A reopened review does not keep it, so that many fit in memory."""
        run = self if self.result else replace(self, recipe=replace(self.recipe, lesson=None, residual_threshold=None))
        return run.first_pass(progress).with_lesson(None)
