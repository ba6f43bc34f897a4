"""From examples to a classifier, with each verdict left out in turn to see how far it can be trusted."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from napari_rosecdl.detection.lessons.examples import Examples, Portraits
from napari_rosecdl.detection.lessons.forest import Forest
from napari_rosecdl.detection.lessons.lesson import Classifier, Namer, Record
from napari_rosecdl.detection.lessons.marks import ACCEPTED, ADDED, ORDINARY, REJECTED, UNJUDGED
from napari_rosecdl.detection.lessons.taught_score import blended, tamed
from napari_rosecdl.engine.kernel import Bools, Floats

Numbers = NDArray[np.float64]
FOLDS, TREES, LEAST_REVIEWS = 4, 8, 3
"""The lesson is the mean of the folds' models, each with so many trees. From so many reviews, each is left out."""
WEIGHTS = {REJECTED: 2.0, ACCEPTED: 1.0, ADDED: 3.0}
"""Of an event. A mistake of the detector teaches more than a success."""
LET_STAND = (0.3, 0.15)
"""Events with no verdict count as accepted, with this share of the weight of those that are, so that a kind is not lost
for want of a verdict. They count for nothing once the second share of the verdicts are rejections."""
ORDINARY_WEIGHT = (2.0, 1.2, 15.0)
"""Of all ordinary places over all events: the second figure over the root of the share of events that hide among them,
kept between the others."""
MOST_HIDDEN = 0.3
NONE_HIDDEN = 3
"""So many clicks must say otherwise before events are believed to hide among the ordinary places."""
WITH_TOKENS = (0.3, 5.0)
"""Factors on the features and on the tokens, which have unit norm. The linear model then leans on the network."""
SURE_FROM = 5
"""The lesson has its full trust from so many accepted events."""
TOP = 0.003
"""Of the other places. An event that fewer outrank is as good as first."""
WORSE, TRUST = (-1.0, 0.2, 1.2), (0.8, 0.6, 0.15)
"""The trust, by how many more places outrank a left-out event with the lesson than without, in logarithm. The cues
always keep a share, as they know each image. A tie lies above 0, since a person sees what the cues rank first."""
THRESHOLD_PRIOR, STEEPNESS, WANTED_SAYS = 0.17, 3.0, 0.3
"""The threshold moves from the default against a prior of this width in logarithm. An event's odds grow with this power
of its score. A wanted event counts for less than a rejected one: people judge from the top down, so nobody saw the
false events that a lower threshold would add."""
UNNAMED = 0.3
"""The weight of all unnamed events, over that of one name. Some are merely not named yet."""


def _linear(rows: Floats, is_event: Bools, weight: Numbers, freedom: float) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return LogisticRegression(C=freedom, max_iter=200).fit(rows, is_event, weight)


def _folds(examples: Examples) -> Bools:
    """`(folds, places)`: what each leaves out. Whole reviews where there are enough, as the lesson is for other data.

    Otherwise an event's places stay together, and every fold has its share of each verdict.
    """
    is_event, source = examples.verdict >= ACCEPTED, examples.source
    count = min(len(np.unique(source[is_event])), FOLDS)
    group, count = (source, count) if count >= LEAST_REVIEWS else (examples.event, FOLDS)
    rank = np.zeros(group.max() + 1, np.int64)
    np.maximum.at(rank, group, examples.verdict if group is examples.event else is_event)
    return np.asarray(np.argsort(np.argsort(-rank, kind="stable"))[group] % count == np.arange(count)[:, None])


def _by_event(examples: Examples, values: Floats, *verdicts: int) -> Iterator[Floats]:
    chosen = np.flatnonzero(np.isin(examples.verdict, verdicts))
    starts = np.flatnonzero(np.diff(examples.event[chosen], prepend=-1))
    return iter(np.split(values[chosen], starts)[1:])


def _share_above(others: Floats, levels: Any) -> Numbers:
    return 1 - np.searchsorted(np.sort(others), levels) / max(len(others), 1)


def _is_wanted(examples: Examples) -> Bools:
    return ~np.isin(examples.verdict, (ORDINARY, REJECTED))


def _event_weights(examples: Examples) -> Numbers:
    share = 1 / np.bincount(examples.event)[examples.event]
    count = np.bincount(examples.verdict, share, ADDED + 1)
    rejected, wanted = count[REJECTED] / count[REJECTED:].sum(), count[ACCEPTED:].sum()
    each = np.array([WEIGHTS.get(verdict, 0) for verdict in range(ADDED + 1)])
    each[UNJUDGED] = LET_STAND[0] * max(1 - rejected / LET_STAND[1], 0) * wanted / max(count[UNJUDGED], wanted)
    return np.asarray(each[examples.verdict] * share)


def _weights(examples: Examples, rows: Floats, folds: Bools) -> Numbers:
    """Clicks are a sample of what was missed. Where they score no more than many ordinary places, those are events too.

    The ordinary places then weigh less, and the likeliest events among them nothing.
    """
    is_event, is_ordinary = _is_wanted(examples), examples.verdict == ORDINARY
    weight = _event_weights(examples)
    each = is_ordinary * weight[is_event].sum() / max(is_ordinary.sum(), 1)
    (least, factor, most), log_odds = ORDINARY_WEIGHT, np.zeros(len(rows), np.float32)
    if (examples.verdict == ADDED).sum() == 0 or not is_ordinary.any():
        return weight + most * each
    for out in folds:
        model = _linear(rows[~out], is_event[~out], (weight + least * each)[~out], 0.2)
        log_odds[out] = rows[out] @ model.coef_[0] + model.intercept_[0]
    clicks = [np.median(values) for values in _by_event(examples, log_odds, ADDED)]
    half = float(np.median(np.r_[_share_above(log_odds[is_ordinary], clicks), np.zeros(NONE_HIDDEN)]))
    is_kept = log_odds <= np.quantile(log_odds[is_ordinary], 1 - min(half, MOST_HIDDEN))
    return weight + np.clip(factor / np.sqrt(2 * half + 1e-9), least, most) * each * is_kept


def _peaks(examples: Examples, score: Floats, *verdicts: int) -> Floats:
    return np.array([values.max() for values in _by_event(examples, score, *verdicts)], np.float32)


def _loss(examples: Examples, score: Floats) -> float:
    """The mean logarithm of the share of other places that outrank an accepted event."""
    peaks = _peaks(examples, score, ACCEPTED, ADDED)
    ordinary, rejected = score[examples.verdict == ORDINARY], _peaks(examples, score, REJECTED)
    outranking = _share_above(ordinary, peaks) * bool(len(ordinary))
    return float(np.log(TOP * (1 + len(rejected) * _share_above(rejected, peaks)) + outranking).mean())


def _threshold(examples: Examples, score: Floats) -> float:
    trials = np.linspace(-4, 4, 81) * THRESHOLD_PRIOR
    cost = np.square(trials / THRESHOLD_PRIOR) / 2
    for verdict, sign, weight in ((REJECTED, 1, 1.0), (ACCEPTED, -1, WANTED_SAYS), (ADDED, -1, WANTED_SAYS)):
        wrong = sign * STEEPNESS * (np.log(_peaks(examples, score, verdict) + 1e-6)[:, None] - trials)
        # Bounded, so that an event which no threshold would put right has no say.
        cost += 2 * weight * (1 + np.tanh(wrong / 2)).sum(axis=0)
    return float(np.exp(trials[cost.argmin()]))


def learn_classifier(examples: Examples, done: Callable[[float], object]) -> tuple[Classifier, Record]:
    is_event, folds = _is_wanted(examples), _folds(examples)
    count, n_tokens = examples.features.shape[1], examples.tokens.shape[1]
    gain = np.repeat(WITH_TOKENS if n_tokens else (1, 1), (count, n_tokens)).astype(np.float32)
    rows = np.c_[tamed(examples.features), examples.tokens] * gain
    weight = _weights(examples, rows, folds)
    (log_odds, votes), weights, trees = np.zeros((2, len(rows)), np.float32), [], []
    for n, out in enumerate(folds):
        done(n / len(folds))
        seen = ~out & (weight > 0)
        linear = _linear(rows[seen], is_event[seen], weight[seen], 1.0)
        forest = ExtraTreesClassifier(TREES, min_samples_leaf=5, max_features=0.3, random_state=n)
        forest.fit(examples.features[seen], is_event[seen], weight[seen])
        log_odds[out] = rows[out] @ linear.coef_[0] + linear.intercept_[0]
        votes[out] = Forest.of(forest.estimators_)(examples.features[out])[:, 0]
        weights.append(np.r_[linear.coef_[0] * gain, linear.intercept_])
        trees += forest.estimators_

    left_out = partial(blended, log_odds, votes, examples.ratio, with_tokens=bool(n_tokens))
    worse = _loss(examples, left_out(TRUST[0])) - _loss(examples, left_out(0))
    trust = float(np.interp(worse, WORSE, TRUST)) * min(len(_peaks(examples, votes, ACCEPTED, ADDED)) / SURE_FROM, 1)
    score = left_out(trust)
    threshold, mean = _threshold(examples, score), np.mean(weights, axis=0).astype(np.float32)
    accepted, rejected = _peaks(examples, score, ACCEPTED, ADDED), _peaks(examples, score, REJECTED)
    record = Record(len(accepted), len(rejected), int((accepted >= threshold).sum()), int((rejected < threshold).sum()))
    return Classifier(np.r_[mean[:count], mean[-1]], mean[count:-1], Forest.of(trees), trust, threshold), record


def learn_namer(parts: Sequence[Portraits], size: int) -> Namer | None:
    names, kind = np.unique([name for part in parts for name in part.names], return_inverse=True)
    if len(names) < 2 or names[0]:
        return None
    weight = np.where(kind, 1, UNNAMED) / np.bincount(kind)[kind]
    forest = ExtraTreesClassifier(FOLDS * TREES, max_features=0.3, random_state=0)
    forest.fit(np.concatenate([part.rows for part in parts]), kind, weight)
    return Namer(tuple(names[1:].tolist()), size, Forest.of(forest.estimators_))
