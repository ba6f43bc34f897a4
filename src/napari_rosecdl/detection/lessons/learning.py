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

from napari_rosecdl.detection.lessons.examples import EventFeatures, Examples
from napari_rosecdl.detection.lessons.forest import Forest
from napari_rosecdl.detection.lessons.lesson import Classifier, Namer, Record
from napari_rosecdl.detection.lessons.marks import ACCEPTED, ADDED, ORDINARY, REJECTED, UNJUDGED
from napari_rosecdl.detection.lessons.taught_score import asinh_scaled, blended
from napari_rosecdl.engine.kernel import Bools, Floats

Numbers = NDArray[np.float64]


def _linear(rows: Floats, is_event: Bools, weight: Numbers, inverse_penalty: float) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return LogisticRegression(C=inverse_penalty, max_iter=200).fit(rows, is_event, weight)


def _folds(examples: Examples, n_folds: int = 4, min_reviews: int = 3) -> Bools:
    """`(folds, places)`: what each leaves out. From `min_reviews` on, whole reviews, as the lesson is for other data.

    Otherwise an event's places stay together, and every fold has its share of each verdict.
    """
    is_event, source = examples.verdict >= ACCEPTED, examples.source
    count = min(len(np.unique(source[is_event])), n_folds)
    group, count = (source, count) if count >= min_reviews else (examples.event, n_folds)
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


def _event_weights(examples: Examples, unjudged: float = 0.3, max_rejected: float = 0.15) -> Numbers:
    """Each event's weight, shared among its places.

    Events with no verdict count as accepted, with `unjudged` times the weight of those that are, so that no kind is
    lost for want of a verdict. This falls to zero as the share of rejections rises to `max_rejected`.
    """
    share = 1 / np.bincount(examples.event)[examples.event]
    count = np.bincount(examples.verdict, share, ADDED + 1)
    rejected, wanted = count[REJECTED] / count[REJECTED:].sum(), count[ACCEPTED:].sum()
    each = np.zeros(ADDED + 1)
    each[[ACCEPTED, REJECTED, ADDED]] = 1, 2, 3  # a mistake of the detector teaches more than a success
    each[UNJUDGED] = unjudged * max(1 - rejected / max_rejected, 0) * wanted / max(count[UNJUDGED], wanted)
    return np.asarray(each[examples.verdict] * share)


def _weights(
    examples: Examples, rows: Floats, folds: Bools, least: float = 2.0, most: float = 15.0, max_dropped: float = 0.3
) -> Numbers:
    """Each place's weight. Together, the ordinary places weigh from `least` to `most` times as much as the events.

    Clicks are a sample of what was missed. If many ordinary places score as high, those are events too. The ordinary
    places then weigh less, and the highest of them, up to the share `max_dropped`, nothing.
    """
    is_event, is_ordinary = _is_wanted(examples), examples.verdict == ORDINARY
    weight = _event_weights(examples)
    each = is_ordinary * weight[is_event].sum() / max(is_ordinary.sum(), 1)
    log_odds = np.zeros(len(rows), np.float32)
    if (examples.verdict == ADDED).sum() == 0 or not is_ordinary.any():
        return weight + most * each
    for out in folds:
        model = _linear(rows[~out], is_event[~out], (weight + least * each)[~out], 0.2)
        log_odds[out] = rows[out] @ model.coef_[0] + model.intercept_[0]
    clicks = [np.median(values) for values in _by_event(examples, log_odds, ADDED)]
    # Half the share of missed events. The zeros are a prior: it takes three clicks to say that there are any.
    half = float(np.median(np.r_[_share_above(log_odds[is_ordinary], clicks), np.zeros(3)]))
    is_kept = log_odds <= np.quantile(log_odds[is_ordinary], 1 - min(half, max_dropped))
    return weight + np.clip(1.2 / np.sqrt(2 * half + 1e-9), least, most) * each * is_kept


def _peaks(examples: Examples, score: Floats, *verdicts: int) -> Floats:
    return np.array([values.max() for values in _by_event(examples, score, *verdicts)], np.float32)


def _loss(examples: Examples, score: Floats, floor: float = 0.003) -> float:
    """The mean log of the share of other places that outrank an accepted event. Under `floor` is as good as none."""
    peaks = _peaks(examples, score, ACCEPTED, ADDED)
    ordinary, rejected = score[examples.verdict == ORDINARY], _peaks(examples, score, REJECTED)
    outranking = _share_above(ordinary, peaks) * bool(len(ordinary))
    return float(np.log(floor * (1 + len(rejected) * _share_above(rejected, peaks)) + outranking).mean())


def _threshold(
    examples: Examples, score: Floats, prior: float = 0.17, steepness: float = 3.0, wanted: float = 0.15
) -> float:
    """The best factor on the default threshold, under a log-normal prior of width `prior`.

    An event's odds grow with the power `steepness` of its score. An accepted event has the weight `wanted`, less than
    a rejected one: people judge from the top down, so nobody saw the false events that a lower threshold would add.
    """
    trials = np.linspace(-4, 4, 81) * prior
    cost = np.square(trials / prior) / 2
    for verdict, sign, weight in ((REJECTED, 1, 1.0), (ACCEPTED, -1, wanted), (ADDED, -1, wanted)):
        wrong = sign * steepness * (np.log(_peaks(examples, score, verdict) + 1e-6)[:, None] - trials)
        # Bounded, so that an event which no threshold would put right has no say.
        cost += 2 * weight * (1 + np.tanh(wrong / 2)).sum(axis=0)
    return float(np.exp(trials[cost.argmin()]))


def learn_classifier(
    examples: Examples,
    cues: tuple[str, ...],
    done: Callable[[float], object],
    n_trees: int = 8,
    full_trust_from: int = 5,
    chance: float = 2,
) -> tuple[Classifier, Record]:
    """The mean over the folds of a linear model and `n_trees` trees. It has less weight against the cues while fewer
    than `full_trust_from` events are accepted, and a small gain may be `chance` while few are rejected."""
    is_event, folds = _is_wanted(examples), _folds(examples)
    count, n_tokens = examples.features.shape[1], examples.tokens.shape[1]
    # Tokens have unit norm. These factors make the linear model lean on the network.
    gain = np.repeat((0.3, 5.0) if n_tokens else (1, 1), (count, n_tokens)).astype(np.float32)
    rows = np.c_[asinh_scaled(examples.features), examples.tokens] * gain
    weight = _weights(examples, rows, folds)
    (log_odds, votes), weights, trees = np.zeros((2, len(rows)), np.float32), [], []
    for n, out in enumerate(folds):
        done(n / len(folds))
        seen = ~out & (weight > 0)
        linear = _linear(rows[seen], is_event[seen], weight[seen], 1.0)
        forest = ExtraTreesClassifier(n_trees, min_samples_leaf=5, max_features=0.3, random_state=n)
        forest.fit(examples.features[seen], is_event[seen], weight[seen])
        log_odds[out] = rows[out] @ linear.coef_[0] + linear.intercept_[0]
        votes[out] = Forest.of(forest.estimators_)(examples.features[out])[:, 0]
        weights.append(np.r_[linear.coef_[0] * gain, linear.intercept_])
        trees += forest.estimators_

    left_out = partial(blended, log_odds, votes, examples.ratio, with_tokens=bool(n_tokens))
    n_accepted, n_rejected = len(_peaks(examples, votes, ACCEPTED, ADDED)), len(_peaks(examples, votes, REJECTED))
    worse = _loss(examples, left_out(0.8)) - _loss(examples, left_out(0))
    tie = 0.2 - min(chance / (1 + n_rejected), 1)
    # The worse the lesson ranks left-out events, the lower its trust. The cues always keep a share, as they are fitted
    # to each image. With many rejections a tie lies at 0.2 and not 0, since a person sees what the cues rank first.
    trust = float(np.interp(worse, (-1.0, tie, tie + 1), (0.8, 0.45, 0.15)))
    trust *= min(n_accepted / full_trust_from, 1)
    score = left_out(trust)
    threshold, mean = _threshold(examples, score), np.mean(weights, axis=0).astype(np.float32)
    accepted, rejected = _peaks(examples, score, ACCEPTED, ADDED), _peaks(examples, score, REJECTED)
    record = Record(len(accepted), len(rejected), int((accepted >= threshold).sum()), int((rejected < threshold).sum()))
    own = np.r_[mean[:count], mean[-1]]
    return Classifier(own, mean[count:-1], Forest.of(trees), trust, threshold, cues), record


def learn_namer(parts: Sequence[EventFeatures], size: int, n_trees: int = 32, unnamed: float = 0.3) -> Namer | None:
    """Together the events with no name weigh only `unnamed` times one name, as some are merely not named yet."""
    names, kind = np.unique([name for part in parts for name in part.names], return_inverse=True)
    if len(names) < 2 or names[0]:
        return None
    weight = np.where(kind, 1, unnamed) / np.bincount(kind)[kind]
    forest = ExtraTreesClassifier(n_trees, max_features=0.3, random_state=0)
    forest.fit(np.concatenate([part.rows for part in parts]), kind, weight)
    return Namer(tuple(names[1:].tolist()), size, Forest.of(forest.estimators_))
