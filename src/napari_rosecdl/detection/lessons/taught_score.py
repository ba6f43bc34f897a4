"""The score with a lesson: its two models, blended with the cues."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.filters import enlarge, regridded, smooth
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.features.network.tokens import STEP as TOKEN_STEP
from napari_rosecdl.detection.lessons.description import Description, Usual, describe
from napari_rosecdl.detection.lessons.lesson import Classifier
from napari_rosecdl.detection.normal.scoring import Scorer, Scores
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.errors import RoseCDLError

FEATURE_MISMATCH = "The lesson is damaged: it does not fit the features of this data. Teach it again."


def asinh_scaled(features: Floats, linear_up_to: float = 2.0) -> Floats:
    """Logarithmic for large values, so that no single feature decides. Several times as quick as `np.arcsinh`."""
    scaled = features / np.float32(linear_up_to)
    return np.copysign(np.log(np.abs(scaled) + np.sqrt(np.square(scaled) + 1)), scaled)


def blended(
    log_odds: Floats, votes: Floats, ratio: Floats, trust: float, with_tokens: bool, cap: float = 4.0, lift: float = 0.2
) -> Floats:
    """The taught score, from the two models and the cues' score `ratio`. All scores are in thresholds.

    The linear model gives at most `cap`, or it would rank first any artefact that it never met. At full trust the
    cues' score is raised by `lift`, so that a place that they miss can be found.
    """
    # The linear model ranks what is fainter than any example, and it alone reads the tokens. The trees know several
    # kinds, and keep the threshold.
    share = 0.9 if with_tokens else 2 / 3
    # What each gives at the threshold. Both are low, since the ordinary places weigh far more in the learning.
    linear_unit, vote_unit = 0.5, 0.3
    linear = cap * np.tanh(np.logaddexp(0, log_odds) / (cap * linear_unit))
    taught = share * linear + (1 - share) * votes / vote_unit
    return np.asarray(taught**trust * (ratio + lift * trust) ** (1 - trust), np.float32)


def blur_for(search: Search, of_step: float = 0.6, of_width: float = 0.13) -> float:
    """The blur of the models' maps, from the grid's step and the events' width. More erases small events, and less
    breaks up large ones. A tile's halo limits the width to two atoms."""
    events, context = search.events, search.context
    areas = events.area[(events.score >= search.threshold) & (events.cue != "hit")]
    width = float(np.median(areas)) ** (1 / search.planes.ndim) if len(areas) else 0
    return max(of_step * context.lesson_step, of_width * min(width, 2 * context.dictionary.length))


def gain_for(
    plain: Sequence[Floats], taught: Sequence[Floats], threshold: float, max_gain: float = 4.0, enough: float = 3.0
) -> float:
    """On data unlike its examples a lesson scores everything low, though in the right order. This gain restores the
    cues' events to their score, or to `enough` thresholds. Those lowered by more than `max_gain` count as rejected."""
    near = 5  # the two scores peak within this many cells
    kept = []
    for before, after in zip(plain, taught, strict=True):
        is_peak = (before >= threshold) & (before == ndimage.maximum_filter(before, near))
        kept.append(ndimage.maximum_filter(after, near)[is_peak] / np.minimum(before[is_peak], enough * threshold))
    shares = np.concatenate(kept)
    shares = shares[shares > 1 / max_gain]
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

    def without(self, cue: str) -> Scorer:
        """A lesson reads every cue, and says itself what counts."""
        return self

    def __call__(self, view: View) -> Scores:
        return self.rescored(self.describe(view)) if view.valid.any() else super().__call__(view)

    def describe(self, view: View) -> Description:
        return describe(self, self.threshold, view, self.classifier.cues, self.usual.token is not None)

    def rescored(self, tile: Description) -> Scores:
        features = self.usual.features(tile)
        (weights, token_weights, forest, trust, *_), shape = self.classifier, features.shape[:2]
        n_tokens = 0 if tile.tokens is None else len(tile.tokens)
        if len(weights) != features.shape[2] + 1 or len(token_weights) != n_tokens:
            raise RoseCDLError(FEATURE_MISMATCH)
        log_odds = asinh_scaled(features) @ weights[:-1] + weights[-1]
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
