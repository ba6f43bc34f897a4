"""Starting atoms for a signal: its usual cycles, if it has a period."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.filters import smooth
from napari_rosecdl.detection.arrays.patches import cut_patches
from napari_rosecdl.detection.data.sample import QUICK_PIXELS, Sample, Sampler
from napari_rosecdl.detection.dictionary import objects
from napari_rosecdl.detection.dictionary.blemishes import Optics
from napari_rosecdl.detection.dictionary.objects import groups_of_alike
from napari_rosecdl.detection.dictionary.seeding import Patterns, clipped_size, find_patterns, normalised, objects_or
from napari_rosecdl.detection.dictionary.settings import Settings
from napari_rosecdl.detection.dictionary.spectrum import texture
from napari_rosecdl.detection.progress import ProgressCallback
from napari_rosecdl.detection.signals.period import measure_period
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.peaks import peaks
from napari_rosecdl.engine.recovery import unit_norm


def _best_cosines(coarse: Sample, places: Ints, length: int) -> tuple[Floats, Ints]:
    """For each pair of places, the best cosine of the first's cycle near the second, and the shift that gives it."""
    taper = np.sqrt(np.hanning(length + 2)[1:-1]).astype(np.float32)
    canvases = cut_patches(coarse.images, places, (1, 2 * length - 1))[:, :, 0]
    windows = np.lib.stride_tricks.sliding_window_view(canvases, length, axis=2).swapaxes(1, 2)
    windows = ((windows - windows.mean(axis=3, keepdims=True)) * taper).reshape(len(places), length, -1)
    windows /= np.linalg.norm(windows, axis=2, keepdims=True) + 1e-12
    cosines = np.tensordot(windows[:, length // 2], windows, (1, 2))
    return cosines.max(axis=2), cosines.argmax(axis=2) - length // 2


def _steepest_places(coarse: Sample, length: int, *, most: int = 160) -> Ints:
    """Up to `most` of them, at which the cycles are compared."""
    found = []
    for crop, (image, valid) in enumerate(zip(coarse.images, coarse.valid, strict=True)):
        steepness = smooth(np.square(np.gradient(image, axis=2)).sum(axis=0), length / 12)
        is_whole = ndimage.minimum_filter1d(valid, length, mode="constant")
        index = peaks(steepness[None], 0.0, 0, length * 2 // 5)
        found.append(index[is_whole[0, index[:, 2]]] + (crop, 0, 0))
    places = np.concatenate(found)
    return places[np.linspace(0, len(places) - 1, min(most, len(places))).astype(int)]


def _aligned(sample: Sample, places: Ints, period: int, reach: int) -> Ints:
    """The places, each moved by up to `reach` to where it best matches the mean of all."""
    canvases = cut_patches(sample.images, places, (1, period + 2 * reach))
    mean = unit_norm(canvases)[..., reach : reach + period].mean(axis=0, keepdims=True)
    shifts = correlate(np.ascontiguousarray(canvases[:, :, 0].swapaxes(0, 1)), mean)[0].argmax(axis=1) - reach
    return places + np.outer(shifts, (0, 0, 1))


def _coarse(sample: Sample, period: int, *, cells: int = 48) -> tuple[Sample, int]:
    """With about so many `cells` to a period; and the spacing of those."""
    step = max(period // cells, 1)
    images = [smooth(image, 0.7 * step, step) for image in sample.images]
    return replace(sample, images=images, valid=[valid[:, ::step] for valid in sample.valid]), step


def _single_period(sample: Sample, kind: objects.Kind, *, alike: float = 0.85, most_matches: float = 1.4) -> int:
    """Where early and late beats take turns, pairs repeat best. The period is then the usual interval of a beat.

    It is that of a pair if a cycle's middle matches by the cosine `alike` more than `most_matches` times in it.
    """
    period = kind.canvas.shape[2]
    coarse, step = _coarse(sample, period)
    middle = smooth(kind.canvas[..., period // 4 : -(period // 4)], 0.7 * step, step)
    middle, signal = unit_norm((middle - middle.mean(axis=2, keepdims=True))[None]), np.concatenate(coarse.images, 2)
    mean, square = (ndimage.uniform_filter1d(x, middle.shape[3]) for x in (signal, np.square(signal)))
    norm = np.sqrt(np.maximum((square - mean**2).sum(axis=0) * middle.shape[3], 1e-6))[:, middle.shape[3] // 2 :]
    match = correlate(signal, middle)
    at = peaks(match / norm[:, : match.shape[2]], alike, 0, middle.shape[3] // 2)[:, 2] * step
    return round(np.median(np.diff(at))) if len(at) * period > most_matches * signal.shape[2] * step else period


def _common_cycles(
    sample: Sample,
    period: int,
    *,
    spread: float = 4.0,
    bounds: tuple[float, float] = (0.6, 0.88),
    as_common: float = 0.7,
    covered: float = 0.4,
    pulse: float = 1 / 6,
) -> list[objects.Kind]:
    """The kinds of cycle that a flattened sample is made of, the commonest first. None if no few kinds are.

    Cycles are of one kind if they differ by `spread` times what close ones do, as a cosine within `bounds`. A common
    kind has the share `as_common` of the commonest: odd beats may make up a third of a record, and are still odd. If
    the common kinds hold less than the share `covered` of the cycles, the period is only that of some bursts. A pattern
    that fills less than the share `pulse` of its period keeps its own length.
    """
    coarse, step = _coarse(sample, period)
    length = period // step | 1
    if len(places := _steepest_places(coarse, length)) < 2 * objects.LEAST_MEMBERS:
        return []
    cosine, shifts = _best_cosines(coarse, places, length)
    close = float(np.median(np.quantile(cosine, 0.85, axis=1)))
    alike, kinds = float(np.clip(1 - spread * (1 - close), *bounds)), list[objects.Kind]()
    for leader, members in groups_of_alike(cosine, alike):
        if len(members) < max(objects.LEAST_MEMBERS, as_common * kinds[0].members if kinds else 0):
            break
        centres = (places[members] + np.outer(shifts[leader, members], (0, 0, 1))) * (1, 1, step)
        canvases = cut_patches(sample.images, _aligned(sample, centres, period, step), (1, period))
        kind = objects.typical(canvases)
        if kind.high[1] - kind.low[1] > pulse * period:
            kind = kind._replace(low=np.zeros(2, int), high=np.array([1, period]))
        kinds.append(kind._replace(members=len(members), alike=alike))
    return objects.distinct(kinds) if sum(kind.members for kind in kinds) >= covered * len(places) else []


def _cycles(sampler: Sampler, settings: Settings) -> Patterns | None:
    """If the signal is made of one cycle, or a few, over and over."""
    tuning = sampler.tuning
    raw = sampler.draw(tuning.crop_for(settings.atom_size or tuning.square(tuning.first_atom)))
    period = measure_period(normalised(raw, raw.least_shape))
    for is_last in (False, True) if 0 < period <= tuning.largest_atom else ():
        sample = normalised(raw, tuning.background_block((1, period), period))
        if not (kinds := _common_cycles(sample, period)):
            break
        if is_last or (single := _single_period(sample, kinds[0])) == period:
            size = settings.atom_size or clipped_size((1, max(kind.high[1] - kind.low[1] for kind in kinds)), sample)
            sample = normalised(raw, tuning.background_block(size, period)) if settings.atom_size else sample
            return Patterns(sample, kinds, size, size, period=period)
        period = single
    return None


def _propose(sample: Sample, *, longest: int = 4096, least_repeats: int = 32) -> Patterns:
    """Without objects, the atom spans a little more than the grain, up to `longest` samples, if that occurs
    `least_repeats` times. If not, it is short: a long atom with no pattern to learn would only
    blur the events.
    """
    found = texture(sample.first(QUICK_PIXELS), 8192)
    side = round(min(1.2 * found.grain, longest))
    repeats = found.has_scale and side * least_repeats <= sum(valid.size for valid in sample.valid)
    # A missing beat shows in the rhythm, so however regular the beats, they can be objects. They stand on waves and
    # drift, and need stand out less than an image's.
    return objects_or(Patterns(sample, [], (1, side if repeats else 64), (1, side), repeats), found, few=7)


def signal_patterns(
    sampler: Sampler, optics: Optics | None, settings: Settings, progress: ProgressCallback
) -> Patterns:
    return _cycles(sampler, settings) or find_patterns(_propose, sampler, optics, settings, progress)
