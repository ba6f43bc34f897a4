"""A bank of ordinary objects, how far others lie from their look-alikes in it, and in which respects."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from napari_rosecdl.detection.arrays.scatter import golden_shares
from napari_rosecdl.detection.dictionary.seeding import RARE_SHARE
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.trimming import NORMAL_MAD

LEAST_OBJECTS, MOST_OBJECTS = 8, 600
CONTROLS_SHARE = 0.03
"""A kind that makes up so much of the controls' objects is ordinary."""


class Trait(NamedTuple):
    """One respect in which an object can be odd."""

    least_spread: float
    """Objects that vary less are held to no finer a test."""
    more: str
    less: str = ""
    """What is said of an odd value, with its ratio to the usual one. Without `less`, only a high value is odd."""
    contact: float = 0
    """From 0 to 1: how far a neighbour that touches the object can change it."""
    weight: float = 1
    follows_light: bool = False
    """Whether another exposure or stain moves it in all objects alike."""


TRAITS = {
    "size": Trait(0.08, "{:.1f} times as large", "{:.2f} times as large", contact=0.5),
    "elongation": Trait(0.04, "{:.1f} times as elongated", contact=1, weight=1.8),
    "bend": Trait(0.006, "a bent or pointed outline", contact=1, weight=1.3),
    "roughness": Trait(0.003, "a rough outline", contact=1, weight=1.5),
    "centre": Trait(0.05, "a denser centre", "a paler centre", contact=0.5),
    "core": Trait(0.05, "a spot at its centre", "a hole at its centre", contact=0.5),
    "slit": Trait(0.012, "a stripe across it", contact=0.5),
    "spot": Trait(0.15, "a sharp spot inside"),
    "peak": Trait(0.2, "a dense patch inside"),
    "grain": Trait(0.15, "{:.1f} times as grainy"),
    "stain": Trait(0.15, "a patch of another colour"),
    "contrast": Trait(0.06, "{:.1f} times the contrast", "{:.2f} times the contrast", follows_light=True),
}
COLOUR = Trait(0.015, "another colour", "another colour", follows_light=True)
"""One for each channel follows the `TRAITS`: its share of the object's contrast."""


def traits_for(channels: int) -> list[Trait]:
    return [*TRAITS.values(), *[COLOUR] * channels]


class Described(NamedTuple):
    """One row for each object, and one column for each of `traits_for` its channels."""

    values: Floats
    trust: Floats
    """From 0 to 1. It is low where a neighbour or the image's edge has shaped the value."""

    @classmethod
    def join(cls, parts: Sequence[Described]) -> Described:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    @property
    def traits(self) -> list[Trait]:
        return traits_for(self.values.shape[1] - len(TRAITS))

    def typical(self, most: int = MOST_OBJECTS, speck: float = 0.2) -> Described:
        """Up to `most` of those that are whole, and have more than the share `speck` of the usual area."""
        area = np.exp(self.values[:, 0])
        rows = np.flatnonzero(self.trust.all(axis=1))
        if len(rows):
            rows = rows[area[rows] > speck * np.quantile(area[rows], 0.5, weights=area[rows], method="inverted_cdf")]
        rows = rows if len(rows) <= most else rows[(golden_shares(most) * len(rows)).astype(int)]
        return Described(self.values[rows], self.trust[rows])


class ObjectBank(NamedTuple):
    centre: Floats
    spread: Floats
    points: Floats
    """The ordinary objects, in spreads from the centre."""
    channel_scale: Floats
    """What the channels were divided by."""
    are_given: bool
    """Whether the outlines were the user's own."""

    @classmethod
    def of(cls, fields: Sequence[Described], channel_scale: Floats, are_given: bool) -> ObjectBank | None:
        """From one image or several, each brought to the light of the first. None if they have too few objects."""
        parts = [field.typical(MOST_OBJECTS // len(fields)) for field in fields]
        if sum(len(part.values) for part in parts) < LEAST_OBJECTS:
            return None
        parts = [part for part in parts if len(part.values)]
        follows = np.array([trait.follows_light for trait in parts[0].traits])
        shifts = [follows * (np.median(x.values, axis=0) - np.median(parts[0].values, axis=0)) for x in parts]
        objects = Described.join([x._replace(values=x.values - shift) for x, shift in zip(parts, shifts, strict=True)])
        centre = np.median(objects.values, axis=0)
        spread = np.median(np.abs(objects.values - centre), axis=0) / NORMAL_MAD
        spread = np.maximum(spread, [trait.least_spread for trait in objects.traits]).astype(np.float32)
        bank = cls(centre, spread, objects.values, channel_scale, are_given)
        return bank._replace(points=bank.deviations(objects))

    def is_sound(self) -> bool:
        """Of one that was read from a file."""
        width = len(traits_for(len(self.channel_scale)))
        return (
            self.centre.shape == self.spread.shape == self.points.shape[1:] == (width,)
            and LEAST_OBJECTS <= len(self.points) <= MOST_OBJECTS
            and all(np.isfinite(values).all() for values in self[:4])
            and min(*self.spread, *self.channel_scale) > 0
        )

    def deviations(self, objects: Described) -> Floats:
        lowest = np.where([trait.less for trait in objects.traits], -np.inf, 0)
        weights = objects.trust * [trait.weight for trait in objects.traits]
        return (np.maximum((objects.values - self.centre) / self.spread, lowest) * weights).astype(np.float32)

    def in_own_light(self, objects: Described, are_given: bool, tail: float = 0.1) -> Described:
        """Other objects, less the shift that both their `tail`s share: another exposure moves all, and a fault some.

        Outlines from another source move every trait.
        """
        if not len((typical := objects.typical()).values):
            return objects
        lowest, highest = np.quantile(typical.values, [tail, 1 - tail], axis=0) - self.centre
        reach = 1.28 * self.spread
        shift = np.median([lowest + reach, highest - reach, 0 * reach], axis=0)
        follows = [trait.follows_light or are_given != self.are_given for trait in objects.traits]
        return objects._replace(values=objects.values - shift * follows)

    def compare(self, objects: Described, share: float) -> tuple[Floats, Floats]:
        """Each object's distance to its nearest `share` of the bank, over that of the bank's usual member.

        Also its traits' deviations from these look-alikes.
        """
        usual = float(np.median(self._nearest(self.points, share)[0]))
        distances, excess = self._nearest(self.deviations(objects), share)
        # Exact copies have no distance, and a first one that differs a little must not be rare.
        return distances / max(usual, 1.5), excess

    def _nearest(self, queries: Floats, share: float) -> tuple[Floats, Floats]:
        count, parts = max(2, int(share * len(self.points))), []
        for batch in np.array_split(queries, len(queries) // 2000 + 1):
            table = cdist(batch, self.points)
            # The very nearest may be the object itself.
            nearest = np.argpartition(table, (0, count), axis=1)[:, 1 : count + 1]
            excess = batch - self.points[nearest].mean(axis=1)
            parts.append((np.take_along_axis(table, nearest, 1).mean(axis=1), excess))
        distances, excess = map(np.concatenate, zip(*parts, strict=True))
        return distances, excess


class Oddness(NamedTuple):
    ratios: Floats
    """An object is odd from 1 on."""
    reasons: NDArray[np.object_]


def oddness(
    objects: Described, bank: ObjectBank | None, *, are_controls: bool, alone: float = 3.4, beside_controls: float = 1.8
) -> Oddness:
    """An object is odd from `alone` or `beside_controls` times the usual distance to its look-alikes.

    In one image, more must look like it than a rare kind has members.
    """
    ratios, reasons = np.zeros(len(objects.values), np.float32), np.full(len(objects.values), "", object)
    if bank is not None:
        distances, excess = bank.compare(objects, CONTROLS_SHARE if are_controls else RARE_SHARE)
        ratios[:] = np.maximum(distances - 1, 0) / ((beside_controls if are_controls else alone) - 1)
        for row in np.flatnonzero(distances > 1.3):
            reasons[row] = _reason(objects.traits, excess[row], objects.values[row] - bank.centre)
    return Oddness(ratios, reasons)


def _reason(traits: list[Trait], excess: Floats, offsets: Floats, *, clear: float = 2.5, most: int = 2) -> str:
    """The `most` traits that lie furthest from the look-alikes', by `clear` spreads at least."""
    words = [(x.more if ratio > 1 else x.less).format(ratio) for x, ratio in zip(traits, np.exp(offsets), strict=True)]
    # Look-alikes may be odd themselves, and an object that differs from them is then as most are.
    is_odd = (np.abs(excess) > clear) & (np.abs(offsets) > [trait.least_spread for trait in traits])
    chosen = (words[n] for n in np.argsort(-np.abs(excess)) if is_odd[n] and words[n])
    return ", ".join(list(dict.fromkeys(chosen))[:most])
