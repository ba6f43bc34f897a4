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

FOREIGN = 5
"""In standard deviations of the controls: an image whose usual place lies so far from them is unlike them."""
MILD_DOUBT, GRAVE_DOUBT = 0.75, 0.45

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
    """In logarithm, the range of the detail's strength from place to place. Photographs of scenes have over 2."""
    patterns_per_tile: float
    unbroken: float
    """The share of the valid pixels whose neighbours below and to the right are valid too."""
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


def _detail_by_place(tile: Inputs, places: int = 36) -> NDArray[np.float64]:
    weight = smooth(tile.weight, 2.0, 2)
    fine = smooth(tile.grey(tile.view.image), 2.0, 2)
    energy, (height, width) = np.square(fine - blur(fine, 2.3)) * weight, weight.shape
    side = max(width / places, (height * width / places) ** 0.5, 4)
    rows, columns = (np.linspace(0, n, max(round(n / side), 1), endpoint=False).astype(int) for n in (height, width))
    sums, counts = (np.add.reduceat(np.add.reduceat(x, rows), columns, axis=1) for x in (energy, weight))
    filled = counts > counts.max() / 2
    return np.sqrt(sums[filled] / counts[filled]).astype(float)


def doubt(value: float, none_at: float, full_at: float, factor: float = GRAVE_DOUBT) -> float:
    """From 1 down to the `factor`, as the value goes from one figure to the other."""
    return float(1 + (factor - 1) * np.clip((value - none_at) / (full_at - none_at), 0, 1))


def _chance_of_being_real(ratios: NDArray[np.float64], even_odds: float = 1.05) -> NDArray[np.float64]:
    """`ratios` are the candidates' scores over the threshold."""
    return np.asarray(expit(8 * np.log(ratios / even_odds)))


def _expected_f1(ratios: NDArray[np.float64], even_odds: float) -> float:
    real, shown = _chance_of_being_real(ratios, even_odds), ratios >= 1
    return float(2 * real[shown].sum() / (shown.sum() + real.sum()))


def image_doubts(context: Context, optics: Optics | None, traits: Traits) -> dict[str, float]:
    if traits.strangeness is not None:
        # Unlike parts are each compared with their own look-alikes, and so are objects of any strength.
        doubts = {UNLIKE_PARTS: 1.0} if context.dictionary.has_objects else {}
        doubts[UNLIKE_CONTROLS] = doubt(traits.strangeness, FOREIGN, 2 * FOREIGN)
    elif optics is None:
        doubts = {NO_WIDTH: doubt(context.usage.variety, 0, 1)}
    else:
        # Half of the hits have as much light beside their brightest pixel as the second figure.
        doubts = {UNDERSAMPLED: doubt(optics.side_light, 0.18, 0.08)}
    return doubts | {RIDDLED: doubt(traits.unbroken, 0.8, 0.5)}


def _doubts_of_events(
    ratios: NDArray[np.float64], rise: float, share: float, context: Context, traits: Traits
) -> dict[str, float]:
    """`share` is that of the events among the patterns."""
    if not (ratios >= 1).any():
        # Finding nothing is never as sure as finding something, and is half as sure where the residual hides faults.
        clear = doubt(context.unexplained, 0.3, 0.7, 0.5) if context.dictionary.repeats else 0.5
        return {SILENT: 0.7 * clear * (1 - _chance_of_being_real(ratios).max(initial=0))}
    # With look-alikes the odds follow what ordinary places reach, and they see what the atoms do not.
    even_odds, if_blind = (1.05, 2.0) if traits.strangeness is None else (1.45 / rise,) * 2
    blind = float(np.interp(context.unexplained, (1.5, 3), (even_odds, if_blind)))
    f1, blind_f1 = (_expected_f1(ratios, x) for x in (even_odds, blind if context.dictionary.repeats else if_blind))
    # Cycles get one atom, so a second kind is always reported, whether or not it is usual for its source.
    rare, common = (0.04, 0.09) if context.period else (0.05, 0.15)
    frequent = context.usage.blend(dense=1, isolated=doubt(share, rare, common, MILD_DOUBT))
    return {CROWDED: f1, UNEXPLAINED: min(blind_f1 / f1, 1), FREQUENT: frequent}


def judge(
    ratios: NDArray[np.float64],
    rise: float,
    is_hit: Bools,
    context: Context,
    own_doubts: dict[str, float],
    traits: Traits,
    n_tiles: int,
) -> tuple[float, str | None]:
    """The product of several doubts, and a note if it is low: of the gravest, or of a grave one in the data."""
    share = (ratios[~is_hit] >= 1).sum() / max(traits.patterns_per_tile * n_tiles, 1)
    doubts = {UNLIKE_PARTS: context.usage.blend(dense=doubt(traits.unevenness, 1.3, 2), isolated=1)}
    doubts |= own_doubts | _doubts_of_events(ratios, rise, share, context, traits)
    value = float(np.prod(list(doubts.values())))
    in_data = [reason for reason in UNSUITABLE if doubts.get(reason, 1) < LOW_BELOW]
    gravest = min(in_data or doubts, key=doubts.__getitem__) if value < LOW_BELOW else None
    return value, gravest if context.dictionary.repeats else NOTHING_REPEATS
