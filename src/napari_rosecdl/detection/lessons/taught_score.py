"""The score as a lesson would have it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_rosecdl.detection.arrays.filters import enlarge, smooth
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.events.scoring import Scorer, Scores
from napari_rosecdl.detection.lessons.description import Description, Usual, describe, regridded
from napari_rosecdl.detection.lessons.lesson import Classifier
from napari_rosecdl.detection.prepare.features import STEP as TOKEN_STEP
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
UNSEEN = 0.2
"""Of the threshold: what the cues' score is raised by under full trust, so that a place that they miss can be found."""
BLUR = (0.6, 3.0)
"""In places, for an image and for a signal. More blurs small events away, and less breaks large ones up."""
NOT_THESE_FEATURES = "The lesson is damaged: it does not fit the features of this data. Teach it again."


def tamed(features: Floats) -> Floats:
    return np.arcsinh(features / np.float32(LINEAR_UP_TO))


def blended(log_odds: Floats, votes: Floats, ratio: Floats, trust: float, with_tokens: bool) -> Floats:
    """From the two models, and the cues' score over its threshold, to the taught score over that threshold."""
    share = LINEAR_SHARE[with_tokens]
    taught = share * np.logaddexp(0, log_odds) / AT_THRESHOLD[0] + (1 - share) * votes / AT_THRESHOLD[1]
    return np.asarray(taught**trust * (ratio + UNSEEN * trust) ** (1 - trust), np.float32)


@dataclass(frozen=True, eq=False)
class TaughtScorer(Scorer):
    classifier: Classifier
    usual: Usual
    threshold: float
    """The default one, with no lesson."""

    def __call__(self, view: View) -> Scores:
        if not view.valid.any():
            return super().__call__(view)
        tile = self.describe(view)
        return self.rescored(tile, self.usual.features(tile))

    def describe(self, view: View) -> Description:
        return describe(self, self.threshold, view, self.usual.token is not None)

    def rescored(self, tile: Description, features: Floats) -> Scores:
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
        sigma, weight, total = BLUR[self.context.dictionary.is_signal], tile.valid.astype(np.float32), tile.scores.total
        models = smooth(np.stack([log_odds, votes]) * weight, sigma) / np.maximum(smooth(weight, sigma), 1e-6)
        log_odds, votes = enlarge(models, tile.step // self.context.step, total.shape)
        ratio = blended(log_odds, np.maximum(votes, 0), total / self.threshold, trust, tile.tokens is not None)
        return tile.scores._replace(total=self.threshold * ratio * self.judged(tile.view, tile.scores.normal))
