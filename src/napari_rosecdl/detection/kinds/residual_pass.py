"""The residual pass: RoseCDL again, on the data under the mask."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from napari_rosecdl.detection.arrays.box import centred
from napari_rosecdl.detection.arrays.patches import cut_patches, fullest_patch
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.grouping import groups_of_alike
from napari_rosecdl.detection.dictionary.settings import Settings
from napari_rosecdl.detection.events.explanation import Explanation
from napari_rosecdl.detection.events.search import Search
from napari_rosecdl.detection.events.tables import NO_PATTERN
from napari_rosecdl.detection.kinds.examples import isolated
from napari_rosecdl.detection.kinds.surroundings import in_atoms, surroundings, tiles_over
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.engine.correlation import Correlator
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.learning import learn
from napari_rosecdl.engine.optimizers import OPTIMIZERS
from napari_rosecdl.engine.recovery import similarities, unit_norm
from napari_rosecdl.engine.sparse import Occurrences
from napari_rosecdl.engine.windows import WindowSampler

CANVAS_ATOMS = 2.2
"""Room for the pattern wherever in it the score peaked."""
MOST_EXAMPLES = 120
MOST_COMPARED = 3e8
"""Pixels. Every example is compared with every other, so large patterns get fewer."""
MOST_KINDS = 12
LEAST_MEMBERS = 2
"""One event is an artefact, not a pattern."""
ALIKE = 0.85
"""The cosine between two events of one kind."""
FEW = 4
SAME_KIND = (0.55, 0.85)
"""The cosine from which a group repeats an earlier one: for a group of few events, and of more."""
BELONGS = 0.75
"""The cosine between an event and its kind's atom, which is free of noise."""
STEPS = 8
REG = 0.3
NO_EVENTS = "There are no events, so there is no rare pattern to learn. Lower the threshold to get some."
NOTHING_ALIKE = "No two events look alike, so there is no rare pattern to learn."


class Rare(NamedTuple):
    dictionary: Dictionary
    explanation: Explanation
    patterns: Ints
    notes: tuple[str, ...]


def learn_rare(search: Search, count: int, settings: Settings, progress: ProgressCallback) -> Rare:
    progress(Progress("preparing", 0.0))
    coder, events = search.tile_scorer.coder, search.events
    places = [
        (int(plane), int(y), int(x)) for plane, (y, x) in zip(events.plane[:count], events.peak[:count], strict=True)
    ]
    size, rng = coder.dictionary.size, np.random.default_rng(settings.seed)
    canvas_size = in_atoms(size, CANVAS_ATOMS)
    dictionary = replace(coder.dictionary, atoms=coder.dictionary.atoms[:0], reg=REG, history=(), taught=0)
    codes: list[list[Occurrences]] = [[] for _ in search.tiles]
    patterns = np.full(count, NO_PATTERN, np.int64)
    if count >= LEAST_MEMBERS:
        affordable = int((MOST_COMPARED / np.prod(canvas_size)) ** 0.5)
        chosen = np.sort(rng.permutation(count)[: min(MOST_EXAMPLES, affordable)])
        canvases = np.stack([isolated(search, places[i], canvas_size) for i in chosen])
        seeds, members = _kinds(canvases, size)
        if len(seeds):
            dictionary = _refine(replace(dictionary, atoms=seeds), canvases[members], settings, rng, progress)
    if len(dictionary.atoms):
        correlator = Correlator(dictionary.atoms, canvas_size)
        for event, place in enumerate(places):
            cosine, atom, y, x, amplitude = _best_match(isolated(search, place, canvas_size), correlator, size)
            if cosine < BELONGS and dictionary.layout == "objects":
                # A common pattern may lie on top of the rare one; the residual is then the clearer view.
                near = surroundings(search, place, canvas_size)
                cosine, atom, y, x, amplitude = _best_match((near.image - near.model) * near.valid, correlator, size)
            if cosine >= BELONGS:
                patterns[event], canvas = atom, centred(*place, canvas_size)
                for i, _ in tiles_over(search, canvas):
                    box = search.tiles[i].box
                    index = np.array([[atom, canvas.top + y - box.top, canvas.left + x - box.left]])
                    codes[i].append(Occurrences(index, np.array([amplitude], np.float32)))
            if event % 50 == 0:
                progress(Progress("encoding", event / count))
    encoder = replace(coder.encoder, atoms=dictionary.atoms, lam=0.0)
    notes = () if len(dictionary.atoms) else (NOTHING_ALIKE if count else NO_EVENTS,)
    return Rare(dictionary, Explanation(search, encoder, list(map(Occurrences.join, codes))), patterns, notes)


def _cosines(canvas: Floats, correlator: Correlator, size: tuple[int, int]) -> tuple[Floats, Floats]:
    """For each atom and position, the cosine with all that the canvas holds near its centre, and the amplitude."""
    correlation = correlator(canvas)
    middle = cut_patches([canvas], np.array([[0, canvas.shape[1] // 2, canvas.shape[2] // 2]]), size)
    energy = Correlator(np.ones((1, *middle.shape[1:]), np.float32), canvas.shape)(np.square(canvas))
    return correlation / np.sqrt(np.maximum(energy, np.square(middle).sum()) + 1e-12), correlation


def _best_match(canvas: Floats, correlator: Correlator, size: tuple[int, int]) -> tuple[float, int, int, int, float]:
    cosines, correlation = _cosines(canvas, correlator, size)
    atom, y, x = map(int, np.unravel_index(cosines.argmax(), cosines.shape))
    return float(cosines[atom, y, x]), atom, y, x, float(correlation[atom, y, x])


def _kinds(canvases: Floats, size: tuple[int, int]) -> tuple[Floats, Ints]:
    """The mean of each group of look-alikes, largest group first, and the canvases that are in a group."""
    centre = np.array([canvases.shape[2] // 2, canvases.shape[3] // 2])
    templates = unit_norm(cut_patches(list(canvases), np.array([(i, *centre) for i in range(len(canvases))]), size))
    correlator = Correlator(templates, canvases.shape)
    cosine, where = np.empty((2, len(canvases), len(canvases)))
    for i, canvas in enumerate(canvases):
        flat = _cosines(canvas, correlator, size)[0].reshape(len(templates), -1)
        cosine[:, i], where[:, i] = flat.max(axis=1), flat.argmax(axis=1)
    offsets = np.stack(np.divmod(where.astype(int), canvases.shape[3] - size[1] + 1), axis=-1) + np.array(size) // 2
    free = np.ones(len(canvases), bool)
    atoms: list[Floats] = []
    for leader, members in groups_of_alike(cosine, ALIKE):
        if len(members) < LEAST_MEMBERS or len(atoms) == MOST_KINDS:
            break
        free[members] = False
        places = np.column_stack([members, offsets[leader, members]])
        atom = fullest_patch(np.median(cut_patches(list(canvases), places, canvases.shape[2:]), axis=0), size)
        # A few events that share a blemish, or a neighbour, look like a kind of their own.
        if not atoms or similarities(atom[None], np.array(atoms)).max() < SAME_KIND[len(members) > FEW]:
            atoms.append(atom)
    return unit_norm(np.reshape(atoms, (-1, *templates.shape[1:]))), np.flatnonzero(~free)


def _refine(
    dictionary: Dictionary, canvases: Floats, settings: Settings, rng: np.random.Generator, progress: ProgressCallback
) -> Dictionary:
    images = list(torch.from_numpy(canvases).to(settings.device))
    valid = [torch.ones_like(image[0], dtype=torch.bool) for image in images]
    sampler = WindowSampler(images, valid, canvases.shape[2:], min(2 * len(images), 64), rng)
    lam = REG * float(np.quantile([Correlator(dictionary.atoms, c.shape)(c).max() for c in canvases], 0.1))
    atoms = torch.from_numpy(dictionary.atoms).to(settings.device)
    for step in learn(
        sampler, atoms, lam, settings.make_solver(), settings.trimming, OPTIMIZERS[settings.optimizer](), STEPS
    ):
        dictionary = dictionary.after(step)
        progress(Progress("learning", len(dictionary.history) / STEPS, dictionary.shown(), dictionary.history[-1]))
    return dictionary
