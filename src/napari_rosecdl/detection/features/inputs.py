"""What every cue is given: a tile, its residual, and what was measured on the whole data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, Generic, TypeVar

import numpy as np

from napari_rosecdl.detection.arrays.filters import smooth, step_for
from napari_rosecdl.detection.arrays.scatter import pooled
from napari_rosecdl.detection.data.background import with_levels
from napari_rosecdl.detection.data.noise import NoiseModel
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.encoding import Encoder
from napari_rosecdl.detection.dictionary.tile_coder import TileCoder, View
from napari_rosecdl.detection.dictionary.usage import CLEAR, Matches, Usage, matches, measure_usage
from napari_rosecdl.detection.features.contrast import Contrast
from napari_rosecdl.detection.features.network.tokens import Tokens
from napari_rosecdl.detection.features.residual import Misfit, noise_of, unexplained_share
from napari_rosecdl.engine.kernel import Bools, Floats, Ints
from napari_rosecdl.engine.threads import side_by_side, thread_count, thread_map

POOL = 1 / 5
"""The error is pooled over this share of an atom: one peak per pattern, and a dip between neighbours."""
Value = TypeVar("Value")
MisfitOf = Callable[[Usage, View], Misfit]
WithPeriod = Callable[[Usage, Dictionary, Sequence[View]], tuple[Usage, int]]


@dataclass(frozen=True, eq=False)
class Context:
    """The same for every tile."""

    dictionary: Dictionary
    encoder: Encoder
    usage: Usage
    misfit_of: MisfitOf
    noise: NoiseModel
    axes: Floats
    """The principal mixes of channels, one in each row. The data varies most along the first."""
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
    def main_axis(self) -> Floats:
        return self.axes[0]

    @property
    def step(self) -> int:
        return self.dictionary.score_step

    @property
    def lesson_step(self) -> int:
        return self.dictionary.tuning.lesson_cells * self.step

    @property
    def fine_step(self) -> int:
        """The grid of an image's finest maps. Every pixel would cost four times as much, and large atoms need less."""
        return max(2, step_for(self.dictionary.length / 40))


class once(Generic[Value]):
    """`cached_property` without its lock, which before Python 3.12 makes each tile wait for all the others."""

    def __init__(self, make: Callable[[Any], Value]) -> None:
        self._make, self.__doc__ = make, make.__doc__

    def __get__(self, owner: Any, _: type | None = None) -> Value:
        value = vars(owner)[self._make.__name__] = self._make(owner)
        return value


class Inputs:
    """Each part is made when a cue first asks for it."""

    def __init__(self, context: Context, view: View, misfit: Misfit | None = None, seen: Matches | None = None) -> None:
        self.context, self.view, self._misfit, self._seen = context, view, misfit, seen
        self.cache: dict[str, Any] = {}
        """For what several cues share, or a cue's fit and its maps."""

    @once
    def weight(self) -> Floats:
        """1 where the data is valid, and 0 elsewhere."""
        return self.view.weight()

    @once
    def residual(self) -> Floats:
        """In units of the noise."""
        misfit, self._misfit = self._misfit or self.context.misfit_of(self.context.usage, self.view), None
        return self.context.noise.normalise(*misfit)

    @once
    def fine_grey(self) -> Floats:
        """The flattened data on the fine grid."""
        return smooth(self.grey(self.view.image), self.context.fine_step / 2, self.context.fine_step)

    @once
    def matches(self) -> Matches:
        return self._seen or matches(self.view)

    @once
    def tokens(self) -> Floats:
        """What the context's network sees."""
        assert self.context.tokens is not None
        return self.context.tokens(with_background(self.view))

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


def sample_inputs(
    views: Sequence[View],
    coder: TileCoder,
    misfit_of: MisfitOf,
    with_period: WithPeriod,
    network: str | None,
    idle: Callable[[], object],
) -> list[Inputs]:
    """The inputs of the sample's tiles, with the context that they show."""
    dictionary, encoder = coder.dictionary, coder.encoder
    seen = list(thread_map(matches, views))
    usage, period = with_period(measure_usage(views, seen, encoder), dictionary, views)
    if coder.optics is not None:
        # Saturated or crowded stars look less like stars to the codes than they do to the measure of their width.
        usage = usage._replace(isolation=1.0, variety=1.0)
    elif dictionary.cell_mix is not None:
        usage = usage._replace(isolation=0.0, variety=0.0, is_packed=True)
    misfits = list(thread_map(partial(misfit_of, usage), views))
    levels = pooled([*thread_map(with_background, views)], [view.valid for view in views])
    noise, axes, unexplained = side_by_side(
        partial(noise_of, views, misfits, usage, coder, levels),
        partial(_principal_axes, views),
        partial(unexplained_share, views[0]),
    )
    tokens = None if network is None else Tokens.of(network, encoder.device, levels, axes[0])
    turns, live = coder.angles is not None, np.any([view.image.any(axis=(1, 2)) for view in views], axis=0)
    contrast = Contrast.of(levels, dictionary.channel_scale)
    context = Context(
        dictionary, encoder, usage, misfit_of, noise, axes, contrast, tokens, unexplained, turns, period, live
    )
    sample = [Inputs(context, *parts) for parts in zip(views, misfits, seen, strict=True)]
    # Several cues at once will ask for these.
    list(thread_map(attrgetter("weight", "residual"), sample, idle))
    if tokens is not None:
        # The slowest step by far: here it has every core, and can be cancelled. The outcome is remembered.
        if len(views) % thread_count():
            for view in views:
                tokens(with_background(view), idle)
        list(thread_map(attrgetter("tokens"), sample, idle))
    return sample


def _principal_axes(views: Sequence[View]) -> Floats:
    values = pooled([view.image for view in views], [view.valid for view in views]).astype(float)
    axes = np.linalg.eigh(values @ values.T)[1].T[::-1]
    return np.where(axes.sum(axis=1, keepdims=True) < 0, -axes, axes).astype(np.float32)


def grey_along(axis: Floats, image: Floats) -> Floats:
    return image[0] if len(image) == 1 else np.tensordot(axis, image, 1)


def with_background(view: View) -> Floats:
    return with_levels(view.image, view.valid, view.levels)
