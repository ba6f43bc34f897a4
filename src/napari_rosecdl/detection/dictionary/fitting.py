"""From data to a dictionary: seed the atoms, choose λ, run the learning loop."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from napari_rosecdl.detection import limits
from napari_rosecdl.detection.arrays.box import Size, as_size
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.sample import Sample, Sampler, Units, checksum, draw_sample
from napari_rosecdl.detection.dictionary.angles import alike_planes, plane_angles, turned_atoms
from napari_rosecdl.detection.dictionary.atoms import Dictionary, Measured
from napari_rosecdl.detection.dictionary.blemishes import Optics, without_blemishes
from napari_rosecdl.detection.dictionary.encoding import Encoder
from napari_rosecdl.detection.dictionary.regularisation import automatic_lambda, typical_match
from napari_rosecdl.detection.dictionary.seeding import FindPatterns, image_patterns, seed
from napari_rosecdl.detection.dictionary.settings import Settings, written
from napari_rosecdl.detection.dictionary.tile_coder import TileCoder
from napari_rosecdl.detection.progress import Progress, ProgressCallback, silent
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.learning import Batch, lambda_max, trimmed_batch
from napari_rosecdl.engine.recovery import similarities, unit_norm
from napari_rosecdl.engine.tensors import on_host, placed
from napari_rosecdl.engine.windows import WindowSampler
from napari_rosecdl.errors import RoseCDLError


def _usual_window(dictionary: Dictionary, plane: Size) -> Size:
    tuning = dictionary.tuning
    wide, dense = (as_size([*map(span.of, dictionary.sides)]) for span in (tuning.window, tuning.dense_window))
    narrow = as_size(np.minimum(wide, dense).tolist())
    # A narrow window that covers most of a plane saves too little time to be worth what it leaves out.
    covered = np.minimum(narrow, plane).prod() / np.prod(plane)
    return wide if dictionary.has_objects or covered > 2 / 3 else narrow


def _window_sampler(
    sample: Sample, dictionary: Dictionary, settings: Settings, rng: np.random.Generator, device: Any
) -> WindowSampler:
    size, usual = dictionary.size, _usual_window(dictionary, sample.least_shape)
    rows, columns = np.minimum(settings.window_size or usual, sample.least_shape).tolist()
    if rows < size[0] or columns < size[1]:
        raise RoseCDLError(
            f"Windows of {written((rows, columns))} cannot hold atoms of {written(size)}. Use a larger window_size."
        )
    # Some tens of occurrences. A batch that covers small data more than three times would only repeat it.
    pixels = min(sample.tuning.batch_pixels, 3 * sum(valid.size for valid in sample.valid))
    count = settings.batch_size or 2 * max(1, round(pixels / 2 / (rows * columns)))
    if count * rows * columns * len(sample.images[0]) > limits.MAX_BATCH_VALUES:
        raise RoseCDLError(
            f"{count} windows of {written((rows, columns))} would not fit in memory. Use a smaller batch_size."
        )
    images, valid = ([placed(x, device) for x in arrays] for arrays in (sample.images, sample.valid))
    return WindowSampler(images, valid, (rows, columns), count, rng)


def _choose_lambda(sample: Sample, dictionary: Dictionary, settings: Settings) -> float:
    """A `reg` that the user gave is a share of the λmax of a batch's untrimmed patches."""
    atoms, solver = dictionary.atoms[: dictionary.n_learned], settings.make_solver()
    automatic = automatic_lambda(sample, atoms, dictionary.has_objects)

    def largest_on(device: Any) -> float:
        windows, valid = _window_sampler(sample, dictionary, settings, np.random.default_rng(0), device).draw()
        batch = trimmed_batch(windows, valid, placed(atoms, device), automatic, solver, settings.trimming)
        return _lambda_max(batch, atoms, automatic)

    return automatic if settings.reg is None else settings.reg * settings.device.run(largest_on)


def _lambda_max(batch: Batch, atoms: Floats, automatic: float) -> float:
    return max(lambda_max(on_host(batch.windows), atoms, on_host(batch.loss.kept)), automatic * 1.01)


def fit_dictionary(
    sampler: Sampler,
    settings: Settings,
    progress: ProgressCallback,
    optics: Optics | None = None,
    find: FindPatterns = image_patterns,
) -> Dictionary:
    progress(Progress("preparing", 0.0))
    rng, sources = np.random.default_rng(settings.seed), sampler.sources
    seeded, sample = seed(find(sampler, optics, settings, progress), settings, rng)
    lam = _choose_lambda(sample, seeded, settings)
    if len(sources) == 1:
        seeded = replace(seeded, measured=Measured(checksum(sources[0]), sample.units.offset, lam, settings.reg))
    # Few steps, because the seeds are already averages of the patterns.
    n_steps = settings.n_steps or {"sls": 12, "adam": 40}[settings.optimizer]
    match = typical_match(sample, seeded.atoms) if seeded.has_objects and sample.tuning.undoes_steps else lambda _: 1.0
    least_match = match(seeded.atoms) - 0.02

    def learn(device: Any) -> Dictionary:
        dictionary, windows = seeded, _window_sampler(sample, seeded, settings, rng, device)
        for step in settings.learning_steps(windows, placed(seeded.atoms, device), lam, n_steps):
            if not dictionary.reg:
                dictionary = replace(dictionary, reg=lam / _lambda_max(step.batch, seeded.atoms, lam))
            stepped = dictionary.after(step)
            # Where a batch holds too few objects to trim, a rare one would drag the atom away. Such a step is undone.
            dictionary = stepped if match(stepped.atoms) >= least_match else replace(stepped, atoms=dictionary.atoms)
            progress(dictionary.progress(n_steps))
        return dictionary

    return settings.device.run(learn)


def suited(dictionary: Dictionary, planes: Planes, settings: Settings, *, alike: float = 0.8) -> Dictionary:
    """An image gets its own atoms if their cosine with the dictionary's is under `alike`.

    One atom cannot draw the textures of several images, such as two weaves or one mesh at two angles, or two stains.
    """
    are_alike = dictionary.has_objects and dictionary.repeats and dictionary.cell_mix is None
    if dictionary.measured is not None or dictionary.taught or are_alike:
        return dictionary
    own = fit_dictionary(Sampler([planes]), settings, silent)
    return dictionary if similarities(own.atoms, dictionary.atoms).max() >= alike else own


def coder_for(
    dictionary: Dictionary, planes: Planes, optics: Optics | None, settings: Settings, progress: ProgressCallback
) -> TileCoder:
    if planes.ignored:
        atoms = dictionary.atoms.copy()
        atoms[:, planes.ignored] = 0
        # An atom that lies wholly in those channels stays, and matches nothing.
        atoms = np.where(atoms.any(axis=(1, 2, 3), keepdims=True), unit_norm(atoms), dictionary.atoms)
        dictionary = replace(dictionary, atoms=atoms)
    measured = dictionary.measured
    angles = plane_angles(planes, dictionary, lambda: progress(Progress("encoding", 0.0)))
    if measured and (measured.checksum, measured.reg) == (checksum(planes), settings.reg):
        units, lam = Units(measured.offset, dictionary.channel_scale), measured.lam
    elif angles is None:
        units, lam = _adapted(dictionary, planes, optics, settings)
    else:
        plane = (alike_planes(planes) or [0])[0]
        turned = replace(dictionary, atoms=turned_atoms(dictionary, angles[plane]))
        units, lam = _adapted(turned, planes.cut(planes.whole(plane)), optics, settings)
    encoder = Encoder(dictionary.atoms, lam, settings.make_solver(), settings.device, dictionary.has_objects)
    return TileCoder(dictionary, units, encoder, optics, angles)


def _adapted(dictionary: Dictionary, planes: Planes, optics: Optics | None, settings: Settings) -> tuple[Units, float]:
    """Units and λ for other data, which may have another gain or more noise than the data learned from."""
    raw = draw_sample([planes], planes.tuning.crop_for(dictionary.size), crops=2)
    proportions = dictionary.channel_scale / raw.units.scale
    gains = (proportions.max() / proportions).astype(np.float32)[:, None, None]
    sample = without_blemishes(raw, optics).flattened(
        dictionary.background_block, lambda image, valid: dictionary.ground(gains * image, valid)
    )
    sample = sample.rescaled(proportions / proportions.max())
    return sample.units, _choose_lambda(sample, dictionary, settings)
