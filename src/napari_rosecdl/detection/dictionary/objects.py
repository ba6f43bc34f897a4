"""Starting atoms for sparse data: cut out what stands clear of the background, and group the look-alikes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import reduce
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.box import Size, centred, offsets_within
from napari_rosecdl.detection.arrays.filters import magnitude
from napari_rosecdl.detection.arrays.patches import cut_patches, middle_patches
from napari_rosecdl.detection.data.sample import Sample
from napari_rosecdl.detection.dictionary.cut_outs import cut_out
from napari_rosecdl.detection.tuning import Tuning
from napari_rosecdl.engine.kernel import Bools, Floats, Ints
from napari_rosecdl.engine.recovery import similarities, unit_norm
from napari_rosecdl.engine.threads import thread_map

ALIKE = 0.92
"""Cosine between two cut-outs of one pattern. Different letters reach about 0.85."""
LEAST_MEMBERS = 4


class Kind(NamedTuple):
    canvas: Floats
    """The typical surroundings of one group of objects, `(C, H, W)`."""
    low: Ints
    high: Ints
    """The corners of the part of the canvas on which its members agree."""
    members: int = 0
    alike: float = ALIKE
    """The cosine from which a pattern is of this kind."""


def find_kinds(sample: Sample, noise: float, *, enough: int = 700, many_kinds: int = 8) -> tuple[list[Kind], Size]:
    """The distinct patterns among the sample's objects, most frequent first, and the usual object's extent.

    So many objects are `enough` to tell a kind with a tenth of them from one with a quarter. From `many_kinds`, as in
    running text, the less common ones show only among three times as many.
    """
    for count in (enough, 3 * enough):
        if (found := cut_out(sample, noise, count)) is None:
            return [], (1, 1)
        objects = found
        groups, (height, width) = _group(objects.thumbnails, sample.tuning), objects.size
        if len(groups) < many_kinds or 2 * len(objects.places) < count:
            break
    canvas = 2 * height + 7, 2 * width + 7
    if lobes := sample.tuning.lobes:
        # They lie up to halfway to the next object of the most frequent kind.
        spacing = objects.pixels_each * len(objects.places) / max(len(members) for members, *_ in groups)
        canvas = sample.tuning.square(int(np.clip(spacing, 3 * width, lobes * width)))

    def kind_of(group: tuple[Ints, Ints, float]) -> Kind:
        members, shifts, alike = group
        places = objects.places[members] + np.pad(shifts * objects.stride, ((0, 0), (1, 0)))
        kind = typical(cut_patches(sample.images, places[:240], canvas), None if lobes else objects.size)
        return kind._replace(members=len(members), alike=alike)

    return list(thread_map(kind_of, groups)), objects.size


def groups_of_alike(
    cosine: Floats, alike: float, narrowed: Callable[[int, Ints], Ints] = lambda _, members: members
) -> Iterator[tuple[int, Ints]]:
    """Each group's most typical member and all its members, the best supported group first.

    `cosine[i, j]` says how well pattern i matches pattern j. Those that `narrowed` drops stay free for later groups.
    """
    free, support = np.ones(len(cosine), bool), np.sqrt(np.sqrt(np.maximum(cosine - alike, 0)))
    while free.any():
        leader = int((support @ free.astype(support.dtype) * free).argmax())
        members = np.flatnonzero(free & (cosine[leader] >= alike))
        if not len(members):
            return
        members = narrowed(leader, members)
        yield leader, members
        free[members] = False


def _group(
    patches: Floats,
    tuning: Tuning,
    *,
    spread: float = 6,
    exact: float = 0.95,
    loose_share: float = 0.3,
    exact_share: float = 0.2,
) -> list[tuple[Ints, Ints, float]]:
    """Groups that match their most typical member, largest first: members, their shifts, and how alike they are.

    A member lies within `spread` times the distance of its group's nearest fifth. Small groups are rare patterns, or
    objects that touch. A loose group may be only one end of a kind that varies, and needs `loose_share` of the largest
    group. Exact copies, from the cosine `exact`, need `exact_share` of the typical one.
    """
    # Most of a thumbnail is blank in all of them. A line of that is kept, for the shifts.
    low, high = _corners(np.asarray(patches.any(axis=(0, 1))))
    patches = unit_norm(patches[:, :, max(low[0] - 1, 0) : high[0], max(low[1] - 1, 0) : high[1]])
    shifts = offsets_within(1, tuning.ndim)
    flat = patches.reshape(len(patches), -1)

    def moved_by(shift: Ints) -> Floats:
        return flat @ (np.roll(patches, -shift, axis=(2, 3)).reshape(flat.shape) if shift.any() else flat).T

    *half, unmoved = thread_map(moved_by, shifts[: len(shifts) // 2 + 1])
    # The opposite shift compares the same pairs the other way round.
    cosines, best = [*half, unmoved, *(pairs.T for pairs in half[::-1])], reduce(np.maximum, half)
    best = np.maximum(np.maximum(best, best.T), unmoved)

    def shifts_of(leader: int, members: Ints) -> Ints:
        return shifts[np.argmax([pairs[leader, members] for pairs in cosines], axis=0)]

    def least_cosine(leader: int, members: Ints) -> float:
        # In clean data two patterns can be this ALIKE, yet each far more like itself.
        return max(ALIKE, 0.98 - spread * float(np.quantile(1 - best[leader, members], 0.2)))

    def tight(leader: int, members: Ints) -> Ints:
        return members[best[leader, members] >= least_cosine(leader, members)]

    groups: list[tuple[Ints, Ints, float]] = []
    for leader, members in islice(groups_of_alike(best, ALIKE, tight), 32):
        is_exact = least_cosine(leader, members) > exact
        reference = groups[len(groups) // 2 if is_exact else 0][0] if groups else ()
        if len(members) < max(LEAST_MEMBERS, (exact_share if is_exact else loose_share) * len(reference)):
            continue
        groups.append((members, shifts_of(leader, members), least_cosine(leader, members)))
    if not groups:
        count = max(tuning.handful, len(flat) // 4)
        leader = int(np.sort(best, axis=1)[:, -count:].sum(axis=1).argmax())
        members = np.argsort(-best[leader])[:count]
        groups.append((members, shifts_of(leader, members), ALIKE))
    return groups


def typical(canvases: Floats, core: Size | None = None, *, faint: float = 0.02) -> Kind:
    """The interquartile mean of aligned canvases, and the box in which they agree.

    A pattern's edge lies at the share `faint` of its peak. Given a central `core`, only what touches that counts.
    """
    count = len(canvases)
    median = np.sort(canvases, axis=0)[count // 2]
    amplitudes = np.abs(np.tensordot(canvases, median, 3)) / max(float(np.square(median).sum()), 1e-12)
    ordered = np.sort(canvases / np.maximum(amplitudes, 1e-6)[:, None, None, None], axis=0)
    mean = ordered[count // 4 : count - count // 4].mean(axis=0)
    # A pixel is part of a pattern if both quartiles agree on its sign. Neighbours come and go.
    # Few members would agree by chance, so the majority must also be four standard deviations over half.
    doubted = int(np.clip(count / 2 - 2 * count**0.5, 0, count // 4))
    agreed = magnitude(np.clip(ordered[doubted], 0, None) + np.clip(ordered[-1 - doubted], None, 0))
    strength = magnitude(mean)
    if not (inside := agreed > faint * strength.max()).any():
        inside = strength >= strength.max() / 2
    if core is not None:
        labels = ndimage.label(inside, np.ones((3, 3)))[0]
        central = centred(0, len(inside) // 2, inside.shape[1] // 2, core).slices
        touching = np.isin(labels, labels[central]) & inside
        inside = touching if touching.any() else inside
    low, high = _corners(inside)
    # A soft edge goes on below the noise, about as far as it took to fall from half height.
    half_low, half_high = _corners(inside & (strength >= strength[inside].max() / 2))
    tail = np.minimum(np.minimum(half_low - low, high - half_high), (high - low) // 4)
    return Kind(mean, np.maximum(low - tail, 0), np.minimum(high + tail, inside.shape))


def _corners(inside: Bools) -> tuple[Ints, Ints]:
    where = np.argwhere(inside)
    return where.min(axis=0), where.max(axis=0) + 1


def size_for(kinds: list[Kind]) -> Size:
    """Room for every kind, and a pixel around it."""
    rows, columns = np.max([kind.high - kind.low for kind in kinds], axis=0).tolist()
    return 1 if kinds[0].canvas.shape[1] == 1 else rows + 2, columns + 2


def centred_atoms(kinds: list[Kind], size: Size) -> Floats:
    """Each kind alone, in the middle of an atom."""
    pieces = [k.canvas[:, k.low[0] : k.high[0], k.low[1] : k.high[1]] for k in kinds]
    return unit_norm(middle_patches(pieces, size))


def distinct(kinds: list[Kind]) -> list[Kind]:
    """Without those that repeat an earlier one, as two pieces of one pattern do."""
    atoms = centred_atoms(kinds, size_for(kinds))
    table = similarities(atoms, atoms)
    kept: list[int] = []
    for i in range(len(kinds)):
        if all(table[i, j] < min(kinds[i].alike, kinds[j].alike) for j in kept):
            kept.append(i)
    return [kinds[i] for i in kept]
