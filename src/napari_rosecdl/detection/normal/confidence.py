"""How far the events can be trusted, judged with no labels, and why not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from napari_rosecdl.detection.arrays.filters import blur, smooth
from napari_rosecdl.detection.dictionary.blemishes import Optics
from napari_rosecdl.detection.features.inputs import Context, Inputs
from napari_rosecdl.detection.limits import LOW_BELOW
from napari_rosecdl.engine.kernel import Bools
from napari_rosecdl.engine.threads import thread_map

EVEN_ODDS, EVEN_ODDS_IF_BLIND, STEEPNESS = 1.05, 2.0, 8
"""A peak is as likely real as not at the first multiple of the threshold, or at the second where the atoms explain
nothing. Its odds grow with this power of its score."""
AMONG_LOOK_ALIKES = 1.35
"""It takes the place of that first multiple, since the threshold then lies closer to the ordinary peaks."""
EXPLAINS_NOTHING = (1.5, 3.0)
"""The residual on the patterns, over their height."""
SILENCE, HIDES_FAULTS = 0.7, (0.3, 0.7)
"""Finding nothing is never as sure as finding something, and is half as sure where the residual hides faults."""
UNEVEN = (1.3, 2.0)
"""In logarithm, the range of the detail's strength from place to place: specimens under the first figure, photographs
of scenes over the second."""
NOT_RARE = (0.05, 0.15), (0.04, 0.09)
"""Events over patterns, and over cycles. So many may as well be one more common pattern. Cycles get one atom, so a
second kind is always reported, whether or not it is usual for its source."""
SHARP_AS_HITS = (0.08, 0.18)
"""The light beside a star's brightest pixel, over its own. Half of the hits have as much as the first figure."""
LEAST_UNBROKEN, FULLY_UNBROKEN = 0.5, 0.8
"""The share of the valid pixels whose neighbours below and to the right are valid too."""
FOREIGN = 5
"""In standard deviations of the controls: an image whose usual place lies so far from them is unlike them."""
MILD_DOUBT, GRAVE_DOUBT = 0.75, 0.45
PLACES = 36
"""Of each tile, for `UNEVEN`."""

CROWDED = (
    "The events hardly stand out from the ordinary variation of this data, so some may be false and others missed. "
    "Look through them, and move the threshold."
)
SILENT = (
    "Nothing stands out, but this data varies so much that a faint event would not. "
    "Lower the threshold to see the best candidates."
)
NOTHING_REPEATS = (
    "Nothing seems to repeat in this data, so the events are only its most striking places. "
    "RoseCDL needs a pattern that occurs many times: crop to a part that has one."
)
UNEXPLAINED = (
    "The learned patterns explain little of this data, so the events are only its most striking places. "
    "Learn on a region where a pattern repeats, or set the atom size to that pattern's."
)
UNLIKE_PARTS = (
    "This data is made of unlike parts, so what is ordinary in one may be marked as rare. "
    "Crop to one part, or give it as a region."
)
FREQUENT = (
    "The events are too many to be rare, and may be one more common pattern. "
    "Look through them, and mark one as normal if it is."
)
ANY_STRENGTH = (
    "The patterns come in every strength, so a faint event can pass for one of them. "
    "Lower the threshold to see the best candidates."
)
NO_WIDTH = (
    "The patterns come in every strength, as stars do, but too few are points of one width, so hits are not told from "
    "them. Search a part that has more stars, or lower the threshold to see the best candidates."
)
UNDERSAMPLED = (
    "The stars are hardly wider than a pixel, so many hits pass for stars. "
    "Use the frame before it was binned, or lower the threshold to see the best candidates."
)
RIDDLED = (
    "Missing pixels are scattered all through this image, so events may be false or missed. "
    "Fill them in, or drop the missing rows or columns."
)
UNLIKE_CONTROLS = (
    "This image is unlike the controls all over, so only what is most unlike them is marked. "
    "Check that it is of the same specimen, stain and magnification, or search it by itself."
)
UNSUITABLE = (UNEXPLAINED, UNLIKE_PARTS)
"""The reasons that lie in the data, which no threshold mends."""


class Traits(NamedTuple):
    """Of the sample as a whole."""

    unevenness: float
    patterns_per_tile: float
    unbroken: float
    strangeness: float | None = None
    """How far its usual place lies from normal ones, if look-alikes were sought."""

    @classmethod
    def of(cls, sample: Sequence[Inputs]) -> Traits:
        detail = np.concatenate([*thread_map(_detail_by_place, sample)])
        unevenness = np.ptp(np.quantile(np.log(detail + 1e-4), [0.1, 0.9])) if len(detail) else 0
        return cls(float(unevenness), float(np.mean([len(tile.centres) for tile in sample])), _unbroken(sample))


def _unbroken(sample: Sequence[Inputs]) -> float:
    masks = [tile.view.valid for tile in sample]
    with_neighbours = sum(np.count_nonzero(ok[:-1, :-1] & ok[1:, :-1] & ok[:-1, 1:]) for ok in masks)
    return float(with_neighbours / max(sum(np.count_nonzero(ok[:-1, :-1]) for ok in masks), 1))


def _detail_by_place(tile: Inputs) -> NDArray[np.float64]:
    weight = smooth(tile.weight, 2.0, 2)
    fine = smooth(tile.grey(tile.view.image), 2.0, 2)
    energy, (height, width) = np.square(fine - blur(fine, 2.3)) * weight, weight.shape
    side = max(width / PLACES, (height * width / PLACES) ** 0.5, 4)
    rows, columns = (np.linspace(0, n, max(round(n / side), 1), endpoint=False).astype(int) for n in (height, width))
    sums, counts = (np.add.reduceat(np.add.reduceat(x, rows), columns, axis=1) for x in (energy, weight))
    filled = counts > counts.max() / 2
    return np.sqrt(sums[filled] / counts[filled]).astype(float)


class Confidence(NamedTuple):
    value: float
    reason: str | None
    """Why it is low and what to try, if it is low."""


def _expected_f1(ratios: NDArray[np.float64], even_odds: float) -> float:
    """`ratios` are the candidates' scores over the threshold."""
    real, shown = expit(STEEPNESS * np.log(ratios / even_odds)), ratios >= 1
    return float(2 * real[shown].sum() / (shown.sum() + real.sum()))


def judge(
    ratios: NDArray[np.float64], is_hit: Bools, context: Context, optics: Optics | None, traits: Traits, n_tiles: int
) -> Confidence:
    """The product of several doubts. The gravest is the reason."""
    usage, repeats, count = context.usage, context.dictionary.repeats, int((ratios >= 1).sum())
    doubts = {
        UNLIKE_PARTS: usage.blend(dense=float(np.interp(traits.unevenness, UNEVEN, (1, GRAVE_DOUBT))), isolated=1),
    }
    if traits.strangeness is not None:
        # Unlike parts are each compared with their own look-alikes, and so are objects of any strength.
        doubts[UNLIKE_PARTS] = 1 if context.dictionary.has_objects else doubts[UNLIKE_PARTS]
        doubts[UNLIKE_CONTROLS] = float(np.interp(traits.strangeness, (FOREIGN, 2 * FOREIGN), (1, GRAVE_DOUBT)))
    elif context.dictionary.is_signal:
        doubts[ANY_STRENGTH] = float(np.interp(usage.variety, (0, 1), (1, MILD_DOUBT)))
    elif optics is None:
        doubts[NO_WIDTH] = float(np.interp(usage.variety, (0, 1), (1, GRAVE_DOUBT)))
    else:
        doubts[UNDERSAMPLED] = float(np.interp(optics.side_light, SHARP_AS_HITS, (GRAVE_DOUBT, 1)))
    if count:
        blindness = float(np.interp(context.unexplained, EXPLAINS_NOTHING, (0, 1))) if repeats else 1.0
        least = EVEN_ODDS if traits.strangeness is None else AMONG_LOOK_ALIKES
        # Look-alikes see some of what the atoms do not.
        blindness /= 1 if traits.strangeness is None else 2
        doubts[CROWDED] = _expected_f1(ratios, least)
        doubts[UNEXPLAINED] = min(
            _expected_f1(ratios, least + blindness * (EVEN_ODDS_IF_BLIND - least)) / doubts[CROWDED], 1
        )
        share = (ratios[~is_hit] >= 1).sum() / max(traits.patterns_per_tile * n_tiles, 1)
        rare = float(np.interp(share, NOT_RARE[context.period > 0], (1, MILD_DOUBT)))
        doubts[FREQUENT] = usage.blend(dense=1, isolated=rare)
    else:
        clear = float(np.interp(context.unexplained, HIDES_FAULTS, (1, 0.5))) if repeats else 0.5
        missed = float(expit(STEEPNESS * np.log(ratios.max(initial=1e-3) / EVEN_ODDS)))
        doubts[SILENT] = SILENCE * clear * (1 - missed)
    if not context.dictionary.is_signal:
        doubts[RIDDLED] = float(np.interp(traits.unbroken, (LEAST_UNBROKEN, FULLY_UNBROKEN), (GRAVE_DOUBT, 1)))
    value = float(np.prod(list(doubts.values())))
    gravest = min(doubts, key=doubts.__getitem__) if value < LOW_BELOW else None
    return Confidence(value, gravest if repeats else NOTHING_REPEATS)
