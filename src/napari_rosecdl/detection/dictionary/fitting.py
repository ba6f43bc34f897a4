"""From data to a dictionary: seed the atoms, choose λ, run the learning loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_rosecdl.detection import limits
from napari_rosecdl.detection.arrays.box import Size
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.sample import Sample, Sampler, Units, checksum, crop_size, draw_sample
from napari_rosecdl.detection.dictionary.angles import alike_planes, at_one_angle, plane_angles, turned_atoms
from napari_rosecdl.detection.dictionary.atoms import Dictionary, Measured
from napari_rosecdl.detection.dictionary.blemishes import Optics, without_blemishes
from napari_rosecdl.detection.dictionary.encoding import Encoder
from napari_rosecdl.detection.dictionary.regularisation import automatic_lambda, typical_match
from napari_rosecdl.detection.dictionary.seeding import Patterns, find_patterns, seed
from napari_rosecdl.detection.dictionary.settings import Settings, written
from napari_rosecdl.detection.dictionary.tile_coder import TileCoder
from napari_rosecdl.detection.progress import Progress, ProgressCallback, silent
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.learning import Batch, lambda_max, learn, trimmed_batch
from napari_rosecdl.engine.optimizers import OPTIMIZERS
from napari_rosecdl.engine.recovery import similarities, unit_norm
from napari_rosecdl.engine.tensors import on_host, placed
from napari_rosecdl.engine.windows import WindowSampler
from napari_rosecdl.errors import RoseCDLError

STEPS = {"sls": 12, "adam": 40}
"""Few, because the seeds are already averages of the patterns."""
WINDOW_ATOMS = 6
TEXTURE_WINDOW, LEAST_TEXTURE_ATOMS = 256, 3
"""A texture's atoms overlap, so a window of this side holds hundreds of occurrences. A wider one only costs time."""
NEARLY_WHOLE = 2 / 3
"""Of a plane. A narrow window that still covers so much saves too little to be worth what it leaves out."""
SIGNAL_WINDOW_ATOMS = 20
LEAST_WINDOW = 96
BATCH_PIXELS = (60_000, 30_000)
"""For an image and for a signal: some tens of occurrences."""
MOST_COVER = 3
"""A batch that covers small data more times than this would only repeat it."""
ALIKE = 0.8
"""The cosine between atoms of one texture."""
WORSE = 0.02
"""Of a cosine. Where a batch holds too few objects to trim, a rare one drags the atom away: such steps are not kept."""


def _usual_window(size: Size, has_objects: bool, plane: Sequence[int]) -> list[int]:
    if size[0] == 1:
        return [1, SIGNAL_WINDOW_ATOMS * size[1]]
    wide = [max(WINDOW_ATOMS * side, LEAST_WINDOW) for side in size]
    narrow = np.minimum(wide, np.maximum(TEXTURE_WINDOW, LEAST_TEXTURE_ATOMS * np.array(size)))
    covered = np.minimum(narrow, plane).prod() / np.prod(plane)
    return wide if has_objects or covered > NEARLY_WHOLE else narrow.tolist()


def window_sampler(
    sample: Sample, size: Size, has_objects: bool, settings: Settings, rng: np.random.Generator, device: Any
) -> WindowSampler:
    usual = _usual_window(size, has_objects, sample.least_shape)
    rows, columns = np.minimum(settings.window_size or usual, sample.least_shape).tolist()
    if rows < size[0] or columns < size[1]:
        raise RoseCDLError(
            f"Windows of {written((rows, columns))} cannot hold atoms of {written(size)}. Use a larger window_size."
        )
    pixels = min(BATCH_PIXELS[sample.is_signal], MOST_COVER * sum(valid.size for valid in sample.valid))
    count = settings.batch_size or 2 * max(1, round(pixels / 2 / (rows * columns)))
    if count * rows * columns * len(sample.images[0]) > limits.MAX_BATCH_VALUES:
        raise RoseCDLError(
            f"{count} windows of {written((rows, columns))} would not fit in memory. Use a smaller batch_size."
        )
    images, valid = ([placed(x, device) for x in arrays] for arrays in (sample.images, sample.valid))
    return WindowSampler(images, valid, (rows, columns), count, rng)


def choose_lambda(sample: Sample, atoms: Floats, has_objects: bool, settings: Settings) -> float:
    """A `reg` that the user gave is a share of the λmax of a batch's untrimmed patches."""
    automatic = automatic_lambda(sample, atoms, has_objects)

    def largest_on(device: Any) -> float:
        sampler = window_sampler(sample, atoms.shape[2:], has_objects, settings, np.random.default_rng(0), device)
        windows, valid = sampler.draw()
        batch = trimmed_batch(
            windows, valid, placed(atoms, device), automatic, settings.make_solver(), settings.trimming
        )
        return _largest(batch, atoms, automatic)

    return automatic if settings.reg is None else settings.reg * settings.device.run(largest_on)


def _largest(batch: Batch, atoms: Floats, automatic: float) -> float:
    return max(lambda_max(on_host(batch.windows), atoms, on_host(batch.loss.kept)), automatic * 1.01)


def _patterns(sampler: Sampler, optics: Optics | None, settings: Settings, progress: ProgressCallback) -> Patterns:
    """A texture is learned from planes at one angle. Separate objects have no angle in common."""
    alike = sampler.sources if optics else at_one_angle(sampler.sources)
    if alike is not sampler.sources and not (found := find_patterns(Sampler(alike), optics, settings, progress)).kinds:
        return found
    return find_patterns(sampler, optics, settings, progress)


def fit_dictionary(
    sampler: Sampler,
    settings: Settings,
    progress: ProgressCallback,
    optics: Optics | None = None,
    patterns: Patterns | None = None,
) -> Dictionary:
    """`optics` are those of a sky. `patterns` are sought here, unless the caller knows them, as a signal's cycles."""
    progress(Progress("preparing", 0.0))
    rng, sources = np.random.default_rng(settings.seed), sampler.sources
    patterns = patterns or _patterns(sampler, optics, settings, progress)
    sample, atoms, has_objects, repeats, period, order = seed(patterns, settings, rng)
    lam = choose_lambda(sample, atoms, has_objects, settings)
    measured = Measured(checksum(sources[0]), sample.units.offset, lam, settings.reg) if len(sources) == 1 else None
    reg = settings.reg or 0.0
    dictionary = Dictionary(atoms, sample.units.scale, has_objects, reg, (), 0, measured, repeats, period, order)
    return settings.device.run(partial(_learned, dictionary, sample, lam, settings, rng, progress))


def _learned(
    dictionary: Dictionary,
    sample: Sample,
    lam: float,
    settings: Settings,
    rng: np.random.Generator,
    progress: ProgressCallback,
    device: Any,
) -> Dictionary:
    atoms, n_steps = dictionary.atoms, settings.n_steps or STEPS[settings.optimizer]
    sampler = window_sampler(sample, dictionary.size, dictionary.has_objects, settings, rng, device)
    start = placed(atoms, device)
    match = typical_match(sample, atoms) if dictionary.has_objects and not sample.is_signal else lambda _: 1.0
    least_match = match(atoms) - WORSE
    for step in learn(
        sampler, start, lam, settings.make_solver(), settings.trimming, OPTIMIZERS[settings.optimizer](), n_steps
    ):
        if not dictionary.reg:
            dictionary = replace(dictionary, reg=lam / _largest(step.batch, atoms, lam))
        stepped = dictionary.after(step)
        dictionary = stepped if match(stepped.atoms) >= least_match else replace(stepped, atoms=dictionary.atoms)
        progress(Progress("learning", len(dictionary.history) / n_steps, dictionary.shown(), dictionary.history[-1]))
    return dictionary


def suited(dictionary: Dictionary, planes: Planes, settings: Settings) -> Dictionary:
    """One atom cannot draw the textures of several images, such as two weaves, or one mesh at two angles. An image
    whose own atoms are unlike it gets those."""
    if dictionary.measured is not None or dictionary.taught or (dictionary.has_objects and dictionary.repeats):
        return dictionary
    own = fit_dictionary(Sampler([planes]), settings, silent)
    return dictionary if similarities(own.atoms, dictionary.atoms).max() >= ALIKE else own


def coder_for(
    dictionary: Dictionary, planes: Planes, optics: Optics | None, settings: Settings, progress: ProgressCallback
) -> TileCoder:
    if planes.ignored:
        atoms = dictionary.atoms.copy()
        atoms[:, planes.ignored] = 0
        # An atom that lies wholly in those channels stays, and matches nothing.
        atoms = np.where(atoms.any(axis=(1, 2, 3), keepdims=True), unit_norm(atoms), dictionary.atoms)
        dictionary = replace(dictionary, atoms=atoms)
    measured, angles = (
        dictionary.measured,
        plane_angles(planes, dictionary, lambda: progress(Progress("encoding", 0.0))),
    )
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
    raw = draw_sample([planes], crop_size(planes.is_signal, dictionary.size), crops=2)
    sample = without_blemishes(raw, optics).flattened(dictionary.background_block)
    proportions = dictionary.channel_scale / sample.units.scale
    sample = sample.rescaled(proportions / proportions.max())
    own = dictionary.atoms[: len(dictionary.atoms) - dictionary.taught]
    if settings.reg is None:
        return sample.units, automatic_lambda(sample, own, dictionary.has_objects)
    return sample.units, choose_lambda(sample, own, dictionary.has_objects, settings)
