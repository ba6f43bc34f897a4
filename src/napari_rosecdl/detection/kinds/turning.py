"""Kinds whose members lie at any angle, or are round."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from napari_rosecdl.detection.arrays.box import Size
from napari_rosecdl.detection.arrays.patches import cut_patches
from napari_rosecdl.detection.dictionary.objects import groups_of_alike
from napari_rosecdl.detection.kinds.cutouts import Cutout
from napari_rosecdl.detection.kinds.match import ALIKE, FEW, LEAST_MEMBERS, MOST_KINDS, Match
from napari_rosecdl.detection.kinds.polar import TURNS, Profiles, similarity_by_turn, stacked, turned
from napari_rosecdl.detection.limits import MAX_ATOM_SIZE
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.recovery import unit_norm

SLACK = 0.03
"""Cosines that differ by less may do so by noise and sampling alone."""
UPRIGHT = -1


@dataclass(frozen=True, eq=False)
class TurningKinds:
    """A kind is known by its examples, since no one atom is like both a short track and a long one."""

    atoms: Floats
    examples: Profiles
    kind: Ints
    """Each example's atom, or `UPRIGHT`."""
    turn: Ints
    """From that atom to the example, or -1 where the example is round."""

    def match(self, views: Iterable[Cutout]) -> Match | None:
        best, found = ALIKE, None
        for view in views:
            similarity = similarity_by_turn(view.profile, self.examples)
            example, turn = np.unravel_index(similarity.argmax(), similarity.shape)
            if similarity[example, turn] > best:
                best, found = similarity[example, turn], (view, example, turn)
            if best > 1 - SLACK:
                break
        if found is None or self.kind[found[1]] == UPRIGHT:
            return None
        view, example, turn = found
        match = placed_on(
            view, self.atoms, self.kind[example], 0 if self.turn[example] < 0 else self.turn[example] + turn
        )
        return match if match.amplitude > 0 else None


def placed_on(view: Cutout, atoms: Floats, kind: int, turn: int) -> Match:
    """On the pixel at or beside the object's centre where the turned atom fits best."""
    atom, y, x = turned_atom(atoms[kind], turn), round(view.centre.imag), round(view.centre.real)
    patch = cut_patches([view.canvas], np.array([[0, y, x]]), (atom.shape[1] + 2, atom.shape[2] + 2))[0]
    fits = correlate(patch, atom[None])[0]
    down, across = np.unravel_index(fits.argmax(), fits.shape)
    row, column = y + down - 1 - view.canvas.shape[1] // 2, x + across - 1 - view.canvas.shape[2] // 2
    return Match(int(kind), int(turn % TURNS), int(row), int(column), max(float(fits.max()), 0.0))


def turned_atom(atom: Floats, turn: int) -> Floats:
    _, rows, columns = atom.shape
    return unit_norm(turned(atom, complex(columns // 2, rows // 2), turn, (rows, columns))[None])[0] if turn else atom


def _chains(similarity: Floats, *, gap: float = 8) -> list[Ints]:
    """Single linkage, largest group first: members may differ much, as long as small steps lead from one to another.

    A step `gap` times the longest within a chain leads to another kind.
    """
    group, size, longest = np.arange(len(similarity)), np.ones(len(similarity), int), np.zeros(len(similarity))
    pairs = np.argwhere(np.triu(similarity >= ALIKE, 1))
    for i, j in pairs[np.argsort(-similarity[tuple(pairs.T)], kind="stable")].tolist():
        a, b, step = group[i], group[j], 1 - similarity[i, j]
        if a != b and not any(size[g] > FEW and step > max(gap * longest[g], SLACK) for g in (a, b)):
            group[group == b], size[a], size[b], longest[a] = a, size[a] + size[b], 0, step
    return [np.flatnonzero(group == g) for g in np.argsort(-size, kind="stable") if size[g] >= LEAST_MEMBERS]


def _is_upright(by_turn: Floats) -> bool:
    """Whether most members share their angle with another, beyond chance: as Z and N do, each other turned."""
    fits = by_turn >= np.maximum(by_turn.max(axis=2, keepdims=True) - SLACK, ALIKE)
    groups = [group for group in groups_of_alike(fits[:, :, 0].astype(float), 0.5) if len(group[1]) > 1]
    sharing = sum(len(members) - 1 for _, members in groups) / (len(fits) - 1)
    chance = sum(fits[leader, members].mean() for leader, members in groups)
    return bool(sharing - chance > 0.5)


def turns_from_leader(by_turn: Floats) -> Ints:
    """From the most typical member to each, or -1 where no angle fits better than another."""
    from_leader = by_turn[:, by_turn.max(axis=2).sum(axis=0).argmax()]
    is_round = np.ptp(np.diagonal(by_turn), axis=0) < SLACK
    return np.where(is_round, -1, from_leader.argmax(axis=1))


def _best_similarity(views: list[Cutout], known: Profiles) -> float:
    return max(float(similarity_by_turn(view.profile, known).max()) for view in views)


def _repeats(members: list[list[Cutout]], earlier: list[list[Cutout]]) -> bool:
    """Whether most of these are of an earlier kind, and stand apart only because they share a neighbour."""
    trusted = stacked([views[0].profile for views in earlier])
    similarity = np.array([_best_similarity(views, trusted) for views in members])
    if len(members) > FEW:
        return bool(np.mean(similarity > 1 - SLACK) >= 0.5)
    # The last view is free of neighbours. A kind of its own still holds together there.
    every = stacked([view.profile for views in earlier for view in views])
    last = stacked([views[-1].profile for views in members])
    own = [np.sort(similarity_by_turn(views[-1].profile, last).max(axis=1))[-2] for views in members]
    strays = np.array([_best_similarity(views, every) for views in members]) > np.maximum(own, ALIKE)
    return bool(np.mean((similarity > ALIKE) | strays) >= 0.5)


def median_atoms(kinds: list[list[tuple[Cutout, int]]], least: Size) -> Floats:
    """The median of each kind's members, turned back, on a disc that holds them at any angle."""
    radius = max(np.median([view.radius for view, _ in members]) for members in kinds)
    side = min(2 * int(np.ceil(radius)) + 1, MAX_ATOM_SIZE)
    size = max(least[0], side), max(least[1], side)
    y, x = np.ogrid[: size[0], : size[1]]
    disc = np.hypot(y - size[0] // 2, x - size[1] // 2) < min(size) / 2
    aligned = (np.stack([turned(view.canvas, view.centre, -max(t, 0), size) for view, t in kind]) for kind in kinds)
    return unit_norm(np.stack([np.median(unit_norm(members), axis=0) * disc for members in aligned]))


def learn_turning(events: list[list[Cutout]], least: Size) -> TurningKinds | None:
    """The kinds among events given by their `cutouts`, with atoms of at least this size."""
    seen = [views for views in events if views]
    if len(seen) < LEAST_MEMBERS:
        return None
    profiles = stacked([views[0].profile for views in seen])
    by_turn = np.stack([similarity_by_turn(views[0].profile, profiles) for views in seen])
    kinds: list[list[tuple[Cutout, int]]] = []
    taken: list[list[Cutout]] = []
    examples: list[tuple[Profiles, int, int]] = []
    for chain in _chains(by_turn.max(axis=2)):
        within = by_turn[np.ix_(chain, chain)]
        members = [seen[i] for i in chain]
        if taken and _repeats(members, taken):
            continue
        taken += members
        if len(kinds) == MOST_KINDS or _is_upright(within):
            # Kept, so that a kind that is only somewhat like them does not claim them.
            examples += [(views[0].profile, UPRIGHT, 0) for views in members]
            continue
        posed = list(zip(members, turns_from_leader(within).tolist(), strict=True))
        examples += [(view.profile, len(kinds), turn) for views, turn in posed for view in views]
        kinds.append([(views[0], turn) for views, turn in posed])
    if not kinds:
        return None
    known, kind, turn = zip(*examples, strict=True)
    return TurningKinds(median_atoms(kinds, least), stacked(list(known)), np.array(kind), np.array(turn))
