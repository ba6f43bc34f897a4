"""The residual pass: learn the rare patterns from the events, and sort the events by them."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from napari_rosecdl.detection.arrays.box import centred
from napari_rosecdl.detection.arrays.patches import middle_patches
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.settings import Settings
from napari_rosecdl.detection.kinds.by_looks import has_varied_objects, learn_by_looks
from napari_rosecdl.detection.kinds.cutouts import cutouts
from napari_rosecdl.detection.kinds.examples import isolated
from napari_rosecdl.detection.kinds.match import MOST_KINDS, Match
from napari_rosecdl.detection.kinds.polar import TURNS
from napari_rosecdl.detection.kinds.surroundings import Place, in_atoms, tiles_over
from napari_rosecdl.detection.kinds.turning import learn_turning, turned_atom
from napari_rosecdl.detection.kinds.upright import as_rare, learn_upright, match_upright
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.detection.regions.columns import NO_PATTERN
from napari_rosecdl.detection.search.explanation import Explanation, Poses
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.engine.correlation import Correlator
from napari_rosecdl.engine.kernel import Ints
from napari_rosecdl.engine.sparse import Occurrences

NO_EVENTS = "There are no events, so there is no rare pattern to learn. Lower the threshold to get some."
NOTHING_ALIKE = "No two events look alike, so there is no rare pattern to learn."


def learn_rare(
    search: Search, count: int, settings: Settings, progress: ProgressCallback
) -> tuple[Dictionary, Explanation, Ints, tuple[str, ...]]:
    """The rare atoms, their codes, the pattern of each of the first `count` events, and any note."""
    progress(Progress("preparing", 0.0))
    places = [(plane, y, x) for plane, y, x in search.events.places[:count].tolist()]
    dictionary, matches = _match_events(search, places, settings, progress)
    # The commonest kind first, however it was learned.
    used = [atom for atom, _ in Counter(match.atom for match in matches.values()).most_common(MOST_KINDS)]
    matches = {i: match._replace(atom=used.index(match.atom)) for i, match in matches.items() if match.atom in used}
    dictionary = replace(dictionary, atoms=dictionary.atoms[used])
    patterns = np.array([matches[i].atom if i in matches else NO_PATTERN for i in range(count)], np.int64)
    explanation = _explain(search, dictionary, [(places[i], match) for i, match in matches.items()])
    return dictionary, explanation, patterns, () if used else (NOTHING_ALIKE if count else NO_EVENTS,)


def _match_events(
    search: Search, places: list[Place], settings: Settings, progress: ProgressCallback, *, most: int = 120
) -> tuple[Dictionary, dict[int, Match]]:
    """The rare atoms, learned from up to `most` events, and the match of each event that has one."""
    common, rng = search.coder.dictionary, np.random.default_rng(settings.seed)
    canvas_size = in_atoms(common, 2.2)  # holds the pattern wherever in it the score peaked
    affordable = int((3e8 / np.prod(canvas_size)) ** 0.5)  # each is compared with every other, pixel by pixel
    chosen = np.sort(rng.permutation(len(places))[: min(most, affordable)]).tolist()
    if has_varied_objects(search):
        atoms, matches = learn_by_looks(search, places, np.array(chosen, np.int64), progress)
        return as_rare(common, atoms), matches
    examples, views = {}, {}
    for n, i in enumerate(chosen):
        progress(Progress("preparing", n / len(chosen)))
        examples[i] = isolated(search, places[i], canvas_size)
        views[i] = list(cutouts(search, places[i], examples[i])) if common.tuning.turns else []

    turning = learn_turning(list(views.values()), common.size)
    turned = {i: turning.match(views[i]) for i in chosen} if turning else {}
    upright = learn_upright(common, [examples[i] for i in chosen if not turned.get(i)], settings, rng, progress)

    matches = {}
    correlator = Correlator(upright.atoms, canvas_size)
    for i, place in enumerate(places if turning or len(upright.atoms) else ()):
        if i % 50 == 0:
            progress(Progress("encoding", i / len(places)))
        canvas = examples[i] if i in examples else isolated(search, place, canvas_size)
        if turning and (match := turned[i] if i in turned else turning.match(cutouts(search, place, canvas))):
            matches[i] = match._replace(atom=len(upright.atoms) + match.atom)
        elif len(upright.atoms) and (match := match_upright(search, place, canvas, correlator)):
            matches[i] = match
    if not turning:
        return upright, matches
    enlarged = [middle_patches([atom], turning.atoms.shape[2:]) for atom in upright.atoms]
    return replace(upright, atoms=np.concatenate([*enlarged, turning.atoms])), matches


def _explain(search: Search, dictionary: Dictionary, found: list[tuple[Place, Match]]) -> Explanation:
    """One code for each object, on a copy of its atom at its angle."""
    poses = sorted({(match.atom, match.turn) for _, match in found})
    copies = np.empty((len(poses), *dictionary.atoms.shape[1:]), np.float32)
    for copy, (atom, turn) in zip(copies, poses, strict=True):
        copy[:] = turned_atom(dictionary.atoms[atom], turn)
    centres = [(plane, y + match.row, x + match.column) for (plane, y, x), match in found]
    # Two events on one object match it at the same pixel or the next, and it must be drawn once.
    apart = [(2 * match.atom, 2 * plane, y, x) for (plane, y, x), (_, match) in zip(centres, found, strict=True)]
    repeated = {later for _, later in KDTree(np.reshape(apart, (-1, 4))).query_pairs(1, p=np.inf)}
    codes: list[list[Occurrences]] = [[] for _ in search.tiles]
    for n, (centre, (_, match)) in enumerate(zip(centres, found, strict=True)):
        patch = centred(*centre, dictionary.size)
        for i, _ in () if n in repeated else tiles_over(search, patch):
            box = search.tiles[i].box
            index = np.array([[poses.index((match.atom, match.turn)), patch.top - box.top, patch.left - box.left]])
            codes[i].append(Occurrences(index, np.array([match.amplitude], np.float32)))
    atoms, turns = np.array(poses, np.int64).reshape(-1, 2).T
    encoder = replace(search.coder.encoder, atoms=copies, lam=0.0)
    return Explanation(search, encoder, list(map(Occurrences.join, codes)), Poses(atoms, turns * 360 / TURNS))
