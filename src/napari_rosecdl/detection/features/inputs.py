"""What every cue is given: a tile, its reconstruction, and what was measured on the whole data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from napari_rosecdl.detection.arrays.filters import CELLS_PER_SIGMA, blur, magnitude, smooth, squared_magnitude
from napari_rosecdl.detection.arrays.once import once
from napari_rosecdl.detection.arrays.pyramid import SURROUND, Level, pyramid
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.data.background import spread_levels, with_levels
from napari_rosecdl.detection.data.noise import NoiseModel, fit_noise, robust_variance, rounding_noise
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.encoding import Encoder
from napari_rosecdl.detection.dictionary.outlines import OUTLINE
from napari_rosecdl.detection.dictionary.tile_coder import TileCoder, View, score_step
from napari_rosecdl.detection.dictionary.usage import CLEAR, Matches, Usage, matches, measure_usage
from napari_rosecdl.detection.features.contrast import Contrast
from napari_rosecdl.detection.features.network.tokens import Tokens
from napari_rosecdl.detection.signals.beats import find_beats, in_band, usual_interval
from napari_rosecdl.engine.kernel import Bools, Floats, Ints
from napari_rosecdl.engine.threads import side_by_side, thread_count, thread_map

POOL = 1 / 5
"""The error is pooled over this share of an atom: one peak per pattern, and a dip between neighbours."""
WIDEST = 10
"""In pixels, as a blur: faults up to this size are sought however small the atoms are."""
SIGNAL_BAND = (1 / 80, 1 / 20)
"""Blurs, as shares of an atom, between which a beat's error counts. Drift lies below, hiss above."""
FAINTEST = 0.06
"""Of the peak of an atom at strength λ, which is about 2 % of a pattern's peak: the finest difference that counts."""
WINGS = (3.0, 4.0)
"""A bright star's wings reach past its atom, so this many times the light within a blur of at least so many pixels
counts as brightness too."""
STAR_MISFIT = 0.04
"""Stars differ with their place on the pixel grid by at least this share of their brightness."""
OFF_GRID = 0.7
"""Narrow stars differ by more: this over the square of their width as the pixels widen it."""
SPIKES = (10.0, 12.0)
"""As `WINGS`, for the light of a saturated star."""
LEAST_UNIT = 64
"""In samples. What stands in for the cycle of a signal that has none is no shorter."""
NOISE_VALUES = 120_000
"""The brightest bins of the noise model are rare, so it needs more values than a median does."""


@dataclass(frozen=True, eq=False)
class Context:
    """The same for every tile."""

    dictionary: Dictionary
    encoder: Encoder
    usage: Usage
    noise: NoiseModel
    main_axis: Floats
    """The mix of channels along which the data varies most."""
    contrast: Contrast
    tokens: Tokens | None
    """Of a network that the user has named."""
    unexplained: float
    """The residual on the patterns that noise does not account for, over their height."""
    turns: bool
    """Whether each plane lies at an angle of its own."""
    period: int
    """Of a signal that has one, in samples. Otherwise 0."""
    live: Bools
    """The channels that vary."""

    @property
    def step(self) -> int:
        return score_step(self.dictionary)

    @property
    def unit(self) -> int:
        """The length by which a signal's cues measure time."""
        return self.period or max(self.dictionary.length, LEAST_UNIT)

    @property
    def octaves(self) -> int:
        """How many scales a fault is sought at."""
        widest = max(POOL * self.dictionary.length, WIDEST)
        return 1 + max(0, int(np.log2(widest / (CELLS_PER_SIGMA * max(self.step, 2)))))


class Inputs:
    """Each part is made when a cue first asks for it."""

    def __init__(self, context: Context, view: View, misfit: Misfit | None = None, seen: Matches | None = None) -> None:
        self.context, self.view, self._misfit, self._seen = context, view, misfit, seen

    @once
    def weight(self) -> Floats:
        """1 where the data is valid, and 0 elsewhere."""
        return self.view.weight()

    @property
    def model(self) -> Floats:
        return self.view.model()

    @once
    def residual(self) -> Floats:
        """In units of the noise."""
        misfit, self._misfit = self._misfit or _misfit(self.context.usage, self.view), None
        return self.context.noise.normalise(*misfit)

    @once
    def matches(self) -> Matches:
        return self._seen or matches(self.view)

    @once
    def beats(self) -> Ints:
        """The centres of a signal's cycles, in order."""
        return find_beats(self.view, self.context.period) if self.context.period else np.empty(0, np.int64)

    @once
    def tokens(self) -> Floats:
        """What the context's network sees."""
        assert self.context.tokens is not None
        return self.context.tokens(with_background(self.view))

    @once
    def traces(self) -> Floats:
        """A signal's live channels, with their background."""
        return with_background(self.view)[self.context.live]

    @property
    def centres(self) -> Ints:
        """Of the occurrences that are clearly there."""
        (found, fit, _), encoder = self.matches, self.context.encoder
        is_clear = (found.amplitude > CLEAR * encoder.lam) & (fit > self.context.usage.good_fit / 2)
        return found.index[is_clear, 1:] + np.array(encoder.size) // 2

    def with_background(self) -> Floats:
        """The data before it was flattened, which does not hang on the atoms' size."""
        return with_background(self.view)

    def grey(self, image: Floats) -> Floats:
        return grey_along(self.context.main_axis, image)

    def pyramid(self, image: Floats, more_octaves: int = 0) -> list[Level]:
        count = self.context.octaves + more_octaves + SURROUND
        return pyramid(image, self.weight, 1, max(self.context.step, 2), count)

    def excess_energy(self, residual: Floats) -> Floats:
        """Zero for noise and for missing pixels alike, so that pooling across a border adds nothing."""
        energy = squared_magnitude(residual)
        if len(residual) > 1:
            energy /= len(residual)
        energy -= self.weight * np.float32(self.context.noise.usual_energy)
        return energy


class Misfit(NamedTuple):
    residual: Floats
    brightness: Floats | None


def study_sample(
    views: Sequence[View], coder: TileCoder, network: str | None, idle: Callable[[], object]
) -> list[Inputs]:
    """The inputs of the sample's tiles, with the context that they show."""
    dictionary, encoder = coder.dictionary, coder.encoder
    seen = list(thread_map(matches, views))
    usage = measure_usage(views, seen, encoder)
    if coder.optics is not None:
        # Saturated or crowded stars look less like stars to the codes than they do to the measure of their width.
        usage = usage._replace(isolation=1.0, variety=1.0)
    if dictionary.period or (dictionary.is_signal and not dictionary.has_objects):
        # Cycles touch each other, and yet each is an object. The swings of a noise lie apart, and yet none is.
        usage = usage._replace(isolation=float(dictionary.has_objects), variety=0.0)
    misfits = list(thread_map(partial(_misfit, usage), views))
    levels = pooled([*thread_map(with_background, views)], [view.valid for view in views])
    noise, axis, unexplained = side_by_side(
        partial(_noise, views, misfits, usage, coder, levels),
        partial(_main_axis, views),
        partial(_unexplained, views[0]),
    )
    tokens = None if network is None else Tokens.of(network, encoder.device, levels, axis)
    turns, live = coder.angles is not None, np.any([view.image.any(axis=(1, 2)) for view in views], axis=0)
    period = dictionary.period or (_period_of_codes(views) if dictionary.is_signal and usage.isolation else 0)
    contrast = Contrast.of(levels, dictionary.channel_scale)
    context = Context(dictionary, encoder, usage, noise, axis, contrast, tokens, unexplained, turns, period, live)
    sample = [Inputs(context, *parts) for parts in zip(views, misfits, seen, strict=True)]
    # Several cues at once will ask for these.
    list(thread_map(attrgetter("weight", "residual", "beats"), sample, idle))
    if tokens is not None:
        # The slowest step by far: here it has every core, and can be cancelled. The outcome is remembered.
        if len(views) % thread_count():
            for view in views:
                tokens(with_background(view), idle)
        list(thread_map(attrgetter("tokens"), sample, idle))
    return sample


def _noise(
    views: Sequence[View], misfits: Sequence[Misfit], usage: Usage, coder: TileCoder, levels: Floats
) -> NoiseModel:
    valid, residuals = [view.valid for view in views], [misfit.residual for misfit in misfits]
    brightness = [misfit.brightness for misfit in misfits if misfit.brightness is not None]
    noise = fit_noise(
        pooled(residuals, valid, NOISE_VALUES),
        pooled(brightness, valid, NOISE_VALUES) if brightness else None,
        FAINTEST * coder.encoder.lam * float(np.abs(coder.dictionary.atoms).max()),
        rounding_noise(levels),
    ).allowing(usage.variety**0.5 * STAR_MISFIT)
    if coder.optics is None:
        return noise
    noise = noise.allowing(OFF_GRID / (coder.optics.width**2 + 1))
    # So much is let pass that the usual residual may lie far under the noise, and a blank edge would stand out.
    normalised = noise.normalise(pooled(residuals, valid)[:, None], pooled(brightness, valid))[:, 0]
    return noise._replace(usual_energy=float(robust_variance(normalised).mean()))


def _main_axis(views: Sequence[View]) -> Floats:
    values = pooled([view.image for view in views], [view.valid for view in views]).astype(float)
    axis = np.linalg.eigh(values @ values.T)[1][:, -1]
    return (axis * np.sign(axis.sum() or 1)).astype(np.float32)


def _period_of_codes(views: Sequence[View]) -> int:
    found = [view.encoder.main_occurrences(view.codes) for view in views]
    return usual_interval([index[amplitude > CLEAR * views[0].encoder.lam, 2] for index, amplitude in found])


def grey_along(axis: Floats, image: Floats) -> Floats:
    return image[0] if len(image) == 1 else np.tensordot(axis, image, 1)


def with_background(view: View) -> Floats:
    return with_levels(view.image, view.valid, view.levels)


def _unexplained(view: View) -> float:
    if not view.valid[::2, ::2].any():
        return 0.0
    model = view.model()
    image, residual = (
        magnitude(smooth(x, 1.0, 2)).compress(view.valid[::2, ::2].ravel()) for x in (view.image, view.image - model)
    )
    strong = np.quantile(image, 0.99)
    on_patterns, between = image >= OUTLINE * strong, image < OUTLINE / 3 * strong
    on, off = (np.quantile(residual.compress(where), 0.84) if where.any() else 0 for where in (on_patterns, between))
    return float(np.sqrt(max(on**2 - off**2, 0)) / max(np.median(image[on_patterns]), 1e-6))


def _misfit(usage: Usage, view: View) -> Misfit:
    length, is_signal = max(view.encoder.size), len(view.valid) == 1
    model, full = view.model(), view.saturation()
    residual: Floats = view.image - model
    if full is not None:
        residual *= 1 - full
    _fade_borders(residual, view.valid, length * usage.blend(dense=1 / 24, isolated=1 / 9), 1 + usage.isolation)
    if is_signal:
        residual = in_band(residual, length, SIGNAL_BAND)
    # Beats of one strength fill their signal, so the error's usual level holds theirs already.
    if not usage.isolation or (is_signal and not usage.variety):
        return Misfit(residual, None)
    brightness = blur(magnitude(model), max(1, length / 16))
    if usage.variety:
        brightness += usage.variety * WINGS[0] * blur(magnitude(view.image), max(length / 3, WINGS[1]))
    if usage.variety and not is_signal:
        # The background cannot follow a galaxy or a nebula, and misses it by up to the step between its blocks.
        steps = magnitude(_local_range(view.levels))
        missed = spread_levels(usage.variety * WINGS[0] * steps[None], brightness.shape)[0]
        # Carried on beyond the outer blocks, a slope may fall below zero.
        brightness += np.abs(missed, out=missed)
    if full is not None:
        brightness += SPIKES[0] * blur(magnitude(view.image) * full, SPIKES[1])
    return Misfit(residual, brightness)


def _local_range(levels: Floats) -> Floats:
    """Among each block and its eight neighbours."""
    (_, rows, columns), padded = levels.shape, np.pad(levels, ((0, 0), (1, 1), (1, 1)), "edge")
    around = [padded[:, y : y + rows, x : x + columns] for y in range(3) for x in range(3)]
    return reduce(np.maximum, around) - reduce(np.minimum, around)


def _fade_borders(residual: Floats, valid: Bools, width: float, power: float) -> None:
    """A pattern that is cut is coded less surely, so the residual counts for less just beside the cut.

    The last sliver of an object is not coded at all. A `power` of 2 leaves next to nothing of it.
    """
    if valid.all():
        for lines in (residual.swapaxes(1, 2),) if len(valid) == 1 else (residual, residual.swapaxes(1, 2)):
            depth = min(int(2 * width) + 1, lines.shape[1] // 2)
            ramp = (2 * ndtr((np.arange(depth, dtype=np.float32) + 0.5) / width) - 1)[:, None] ** power
            lines[:, :depth] *= ramp
            lines[:, -depth:] *= ramp[::-1]
    else:
        residual *= np.maximum(2 * blur(valid.astype(np.float32), width) - 1, 0) ** power * valid
