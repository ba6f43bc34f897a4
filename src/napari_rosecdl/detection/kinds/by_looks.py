"""Kinds among objects that no two are copies of, as cells are: by how the describer of look-alikes sees them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.cluster.hierarchy import ClusterNode, linkage, to_tree
from scipy.spatial.distance import cdist, squareform

from napari_rosecdl.detection.arrays.box import offsets_within
from napari_rosecdl.detection.arrays.filters import squared_magnitude
from napari_rosecdl.detection.features.network.tokens import unit_vectors
from napari_rosecdl.detection.kinds.cutouts import Cutout, disc_around
from napari_rosecdl.detection.kinds.match import LEAST_MEMBERS, MOST_KINDS, Match
from napari_rosecdl.detection.kinds.polar import TURNS, similarity_by_turn, stacked, turned
from napari_rosecdl.detection.kinds.surroundings import Place, surroundings
from napari_rosecdl.detection.kinds.turning import median_atoms, placed_on, turns_from_leader
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.detection.regions.columns import NO_PATTERN
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.threads import thread_map

UNLIKE = 0.73
"""One less the cosine between two events. Further apart than this, they share little more than being rare."""


def has_varied_objects(search: Search, *, unexplained: float = 0.1) -> bool:
    """Whether the common objects differ too much for pixels to be compared, and look-alikes were sought."""
    context = search.context
    return search.own is not None and context.dictionary.has_objects and context.unexplained >= unexplained


def _lying_flat(search: Search, place: Place, *, least_reach: int = 32) -> list[Floats]:
    """The data around an event, with its long axis level, either way round.

    A network would take another angle for another thing. Each picture reaches an atom to each side, in whole cells of
    any layer, so that the event lies on one.
    """
    length = search.coder.dictionary.length
    reach = max(-(-length // 16) * 16, least_reach)
    near, centre = surroundings(search, place, (3 * reach + 1,) * 2), complex(3 * reach // 2, 3 * reach // 2)
    y, x = np.indices(near.valid.shape)
    offsets = x + 1j * y - centre
    weights = squared_magnitude(near.image) * np.exp(-np.square(np.abs(offsets) / (length / 3)))
    turn = round(np.angle((weights * offsets**2).sum()) / (4 * np.pi) * TURNS)
    background = np.median(near.background[:, near.valid], axis=1)[:, None, None]
    return [turned(near.image, centre, own, (2 * reach,) * 2) + background for own in (turn, turn + TURNS // 2)]


def _look(search: Search, place: Place) -> Floats:
    """How the middle third of an atom around an event differs from ordinary places, in all layers alike."""
    assert search.normal is not None
    context, ordinary, images = search.context, search.normal.ordinary, _lying_flat(search, place)
    around = images[0].shape[1] // 2 + offsets_within(2, 2) * max(context.dictionary.length // 14, 1)
    layers = zip(*(ordinary.describer.of_cutout(context, image) for image in images), strict=True)
    means = [np.mean([layer.at(around) for layer in both], axis=(0, 1)) for both in layers]
    parts = [unit_vectors((x - bank.centre) @ bank.projection) for x, bank in zip(means, ordinary.banks, strict=True)]
    return unit_vectors(np.concatenate(parts))


def _looks(search: Search, places: list[Place], progress: ProgressCallback) -> Floats:
    looks = []
    for look in thread_map(partial(_look, search), places):
        looks.append(look)
        progress(Progress("preparing", len(looks) / len(places)))
    return np.array(looks)


def _groups(
    node: ClusterNode, distances: Floats, *, apart: float = 1.3, gap: float = 0.1, least: int = 3
) -> Iterator[list[int]]:
    """A branch is two kinds if its halves are `UNLIKE`, or lie further from each other than their members do.

    That takes the factor `apart`, and a `gap` beyond it. Halves of under `least` events are too few to tell: they are
    kinds of their own only if the rest falls apart.
    """
    if node.is_leaf():
        yield [node.id]
        return
    small, large = sorted((node.left, node.right), key=lambda half: half.count)
    if node.dist <= UNLIKE and small.count >= least:
        members = [half.pre_order() for half in (small, large)]
        within = np.mean([distances[np.ix_(own, own)].sum() / (len(own) * (len(own) - 1)) for own in members])
        if node.dist <= apart * within + gap:
            yield node.pre_order()
            return
    parts = [*_groups(large, distances)]
    if node.dist <= UNLIKE and small.count < least and len(parts) == 1:
        yield node.pre_order()
    else:
        yield from (*parts, *_groups(small, distances))


def sort_looks(looks: Floats, examples: Ints) -> Ints:
    """The kind of each unit vector. The `examples` are grouped, and each other joins the group that it is most like."""
    kinds = np.full(len(looks), NO_PATTERN)
    if len(examples) < LEAST_MEMBERS:
        return kinds
    distances = cdist(looks[examples], looks[examples], "sqeuclidean") / 2
    groups = _groups(to_tree(linkage(squareform(distances, checks=False), "average")), distances)
    members = sorted((examples[own] for own in groups if len(own) >= LEAST_MEMBERS), key=len, reverse=True)[:MOST_KINDS]
    if members:
        away = 1 - looks @ np.transpose([looks[own].mean(axis=0) for own in members])
        kinds = np.where(away.min(axis=1) <= UNLIKE, away.argmin(axis=1), NO_PATTERN)
        kinds[examples] = NO_PATTERN
        for kind, own in enumerate(members):
            kinds[own] = kind
    return kinds


def learn_by_looks(
    search: Search, places: list[Place], examples: Ints, progress: ProgressCallback
) -> tuple[Floats, dict[int, Match]]:
    """The atom of each kind, from its `examples` turned alike, and the match of each event that is of one."""
    kinds = sort_looks(_looks(search, places, progress), examples)
    common = search.coder.dictionary
    if kinds.max(initial=NO_PATTERN) == NO_PATTERN:
        return common.atoms[:0], {}

    areas = [np.median(search.events.area[np.flatnonzero(kinds == kind)]) for kind in range(kinds.max() + 1)]

    def view(n: int) -> Cutout:
        return disc_around(search, places[n], min(np.sqrt(areas[kinds[n]] / np.pi), common.length))

    posed = []
    for kind in range(kinds.max() + 1):
        views = [view(n) for n in examples[kinds[examples] == kind]]
        profiles = stacked([own.profile for own in views])
        turns = turns_from_leader(np.stack([similarity_by_turn(own.profile, profiles) for own in views]))
        posed.append(list(zip(views, turns.tolist(), strict=True)))
    atoms, matches = median_atoms(posed, common.size), {}
    for n in np.flatnonzero(kinds != NO_PATTERN).tolist():
        if n % 50 == 0:
            progress(Progress("encoding", n / len(places)))
        own, (first, turn) = view(n), posed[kinds[n]][0]
        turn = 0 if turn < 0 else turn + int(similarity_by_turn(own.profile, first.profile).argmax())
        matches[n] = placed_on(own, atoms, kinds[n], turn)
    return atoms, matches
