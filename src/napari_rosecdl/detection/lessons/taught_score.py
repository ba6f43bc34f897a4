"""The score as a lesson would have it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.filters import enlarge, smooth
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.features.network.tokens import STEP as TOKEN_STEP
from napari_rosecdl.detection.lessons.description import Description, Usual, describe, grid_step, regridded
from napari_rosecdl.detection.lessons.lesson import Classifier
from napari_rosecdl.detection.normal.scoring import CUE_NAMES, Scorer, Scores
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.errors import RoseCDLError

LINEAR_UP_TO = 2.0
"""In standard deviations. Beyond this a feature counts by its logarithm, so that no single one decides."""
AT_THRESHOLD = (0.5, 0.3)
"""What the linear model's odds, as log(1 + odds), and the trees' vote are for a place that is just an event. Both are
low, since the ordinary places weigh far more in the learning."""
LINEAR_SHARE = (2 / 3, 0.9)
"""The linear model ranks what is fainter than any example. The trees know several kinds, and keep the threshold.
With a network it has the second share, as it alone reads the tokens."""
SUREST = 4.0
"""In thresholds: the most that the linear model says. Unbounded, it would put first any artefact that it never met."""
UNSEEN = 0.2
"""Of the threshold: what the cues' score is raised by under full trust, so that a place that they miss can be found."""
MOST_GAIN, CLEAR, PEAK_CELLS = 4.0, 3.0, 5
"""An event that the lesson lowers by more than the first figure is rejected. None need score more than the second,
in thresholds. The two scores peak within so many cells."""
BLUR = (0.6, 0.13)
"""Of the models' maps: in places, and at least over the width of the events that the cues find. More blurs small
events away, and less breaks large ones up."""
WIDEST = 2
"""In atoms. A tile's halo holds no wider blur."""
NOT_THESE_FEATURES = "The lesson is damaged: it does not fit the features of this data. Teach it again."


def tamed(features: Floats) -> Floats:
    """The inverse hyperbolic sine, several times as quick as NumPy's."""
    scaled = features / np.float32(LINEAR_UP_TO)
    return np.copysign(np.log(np.abs(scaled) + np.sqrt(np.square(scaled) + 1)), scaled)


def blended(log_odds: Floats, votes: Floats, ratio: Floats, trust: float, with_tokens: bool) -> Floats:
    """From the two models, and the cues' score over its threshold, to the taught score over that threshold."""
    share = LINEAR_SHARE[with_tokens]
    linear = SUREST * np.tanh(np.logaddexp(0, log_odds) / (SUREST * AT_THRESHOLD[0]))
    taught = share * linear + (1 - share) * votes / AT_THRESHOLD[1]
    return np.asarray(taught**trust * (ratio + UNSEEN * trust) ** (1 - trust), np.float32)


def blur_for(search: Search) -> float:
    events, context = search.events, search.tile_scorer.scorer.context
    areas = events.area[(events.score >= search.threshold) & (events.cue != CUE_NAMES.index("hit"))]
    width = float(np.median(areas)) ** (1 if context.dictionary.is_signal else 0.5) if len(areas) else 0
    return max(BLUR[0] * grid_step(context), BLUR[1] * min(width, context.dictionary.length * WIDEST))


def gain_for(plain: Sequence[Floats], taught: Sequence[Floats], threshold: float) -> float:
    """On data unlike its examples a lesson scores everything low, though in the right order. It is raised until the
    events that the cues find, but for those that it plainly rejects, score no less than they did."""
    kept = []
    for before, after in zip(plain, taught, strict=True):
        is_peak = (before >= threshold) & (before == ndimage.maximum_filter(before, PEAK_CELLS))
        kept.append(ndimage.maximum_filter(after, PEAK_CELLS)[is_peak] / np.minimum(before[is_peak], CLEAR * threshold))
    shares = np.concatenate(kept)
    shares = shares[shares > 1 / MOST_GAIN]
    return float(max(1 / np.median(shares), 1)) if len(shares) else 1.0


@dataclass(frozen=True, eq=False)
class TaughtScorer(Scorer):
    classifier: Classifier
    usual: Usual
    threshold: float
    """The default one, with no lesson."""
    blur: float
    """In pixels."""
    gain: float = 1.0

    def __call__(self, view: View) -> Scores:
        return self.rescored(self.describe(view)) if view.valid.any() else super().__call__(view)

    def describe(self, view: View) -> Description:
        return describe(self, self.threshold, view, self.usual.token is not None)

    def rescored(self, tile: Description) -> Scores:
        features = self.usual.features(tile)
        (weights, token_weights, forest, trust, _), shape = self.classifier, features.shape[:2]
        if (features.shape[2] + 1, 0 if tile.tokens is None else len(tile.tokens)) != (
            len(weights),
            len(token_weights),
        ):
            raise RoseCDLError(NOT_THESE_FEATURES)
        log_odds = tamed(features) @ weights[:-1] + weights[-1]
        if tile.tokens is not None and self.usual.token is not None:
            seen = np.tensordot(token_weights, tile.tokens, 1) - token_weights @ self.usual.token
            log_odds += regridded(seen, TOKEN_STEP, tile.step, shape)
        votes = forest(features.reshape(-1, features.shape[2])).reshape(shape)
        sigma, weight, total = self.blur / tile.step, tile.valid.astype(np.float32), tile.scores.total
        models = smooth(np.stack([log_odds, votes]) * weight, sigma) / np.maximum(smooth(weight, sigma), 1e-6)
        log_odds, votes = enlarge(models, tile.step // self.context.step, total.shape)
        ratio = blended(log_odds, np.maximum(votes, 0), total / self.threshold, trust, tile.tokens is not None)
        return tile.scores._replace(
            total=self.gain * (self.threshold * ratio * self.judged(tile.view, tile.scores.normal))
        )
