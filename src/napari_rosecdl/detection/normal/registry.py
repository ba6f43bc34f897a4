"""Every cue, and how far it counts before the evidence of its own maps."""

from __future__ import annotations

from typing import NamedTuple

from napari_rosecdl.detection.features import (
    colour,
    detail,
    level,
    outline,
    period,
    scratch,
    shape,
    spot,
    strength,
    texture,
)
from napari_rosecdl.detection.features.feature import Study
from napari_rosecdl.detection.features.inputs import Context
from napari_rosecdl.detection.normal.trust import (
    Trust,
    always,
    never,
    not_any_strength,
    one_strength,
    overlapping,
)
from napari_rosecdl.detection.signals import baseline, cycle, novelty, rhythm, spectrum

LONG_TAILED = 0.6
"""The prior of a cue in which ordinary variation shows too, so that it needs more evidence than the others."""
SHORT_TAILED = 1.4
"""The prior of a cue whose values are bounded or nearly Gaussian, so that the same evidence means more."""


class Cue(NamedTuple):
    study: Study
    in_images: Trust
    in_signals: Trust
    prior: float = 1.0
    reported_as: str | None = None
    """In the table of events, if not by its own name."""

    def weight(self, context: Context) -> float:
        """At 0 the cue is not run."""
        return self.prior * (self.in_signals if context.dictionary.is_signal else self.in_images)(context.usage)


CUES = {
    "shape": Cue(shape.study, always, always, LONG_TAILED),
    "spot": Cue(spot.study, overlapping, never),
    "level": Cue(level.study, overlapping, never),
    "period": Cue(period.study, overlapping, never, SHORT_TAILED),
    # Stars each have a mix of channels of their own.
    "colour": Cue(colour.study, not_any_strength, never),
    "texture": Cue(texture.study, not_any_strength, never, SHORT_TAILED),
    "detail": Cue(detail.study, overlapping, never),
    # Among separate objects a scratch is plain from its shape, and a line would only chain neighbours.
    "scratch": Cue(scratch.study, overlapping, never, LONG_TAILED, reported_as="line"),
    "outline": Cue(outline.study, one_strength, never),
    # Occurrences that overlap share their strength among them as the solver pleases.
    "strength": Cue(strength.study, one_strength, one_strength),
    "rhythm": Cue(rhythm.study, never, always),
    "cycle": Cue(cycle.study, never, always),
    "novelty": Cue(novelty.study, never, always),
    "baseline": Cue(baseline.study, never, always, reported_as="level"),
    "spectrum": Cue(spectrum.study, never, always),
}
