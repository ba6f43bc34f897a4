"""Kinds whose members differ only by a shift: RoseCDL again, on the data around the events."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from napari_rosecdl.detection.arrays.box import Size
from napari_rosecdl.detection.arrays.patches import cut_patches, fullest_patch, middle_patches
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.objects import groups_of_alike
from napari_rosecdl.detection.dictionary.settings import Settings
from napari_rosecdl.detection.kinds.match import ALIKE, FEW, LEAST_MEMBERS, MOST_KINDS, Match
from napari_rosecdl.detection.kinds.surroundings import Place, surroundings
from napari_rosecdl.detection.progress import ProgressCallback
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.engine.correlation import Correlator, correlate
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.recovery import similarities, unit_norm
from napari_rosecdl.engine.tensors import placed
from napari_rosecdl.engine.windows import WindowSampler


def as_rare(common: Dictionary, atoms: Floats) -> Dictionary:
    return replace(common, atoms=atoms, reg=0.3, history=(), taught=0, measured=None)


def learn_upright(
    common: Dictionary, canvases: list[Floats], settings: Settings, rng: np.random.Generator, progress: ProgressCallback
) -> Dictionary:
    """One atom of the common size for each group of look-alikes."""
    seeded = as_rare(common, common.atoms[:0])
    if len(canvases) < LEAST_MEMBERS:
        return seeded
    seeds, members = _kinds(canvases, common.size)
    seeded = replace(seeded, atoms=seeds)
    if not len(seeds):
        return seeded
    shape, n_steps = members.shape[2:], 8
    faint = float(np.quantile([correlate(canvas, seeds).max() for canvas in members], 0.1))

    def learn(device: Any) -> Dictionary:
        images, valid = list(placed(members, device)), [placed(np.ones(shape, bool), device)] * len(members)
        dictionary, windows = seeded, WindowSampler(images, valid, shape, min(2 * len(images), 64), rng)
        for step in settings.learning_steps(windows, placed(seeds, device), seeded.reg * faint, n_steps):
            dictionary = dictionary.after(step)
            progress(dictionary.progress(n_steps))
        return dictionary

    return settings.device.run(learn)


def match_upright(search: Search, place: Place, canvas: Floats, correlator: Correlator) -> Match | None:
    """The best of the correlator's atoms, if it is good enough. `canvas` is the event `isolated`."""
    size = search.coder.dictionary.size
    if match := _best_match(canvas, correlator, size):
        return match
    # A common pattern may lie on top of the rare one; the residual is then the clearer view.
    return _best_match(surroundings(search, place, canvas.shape[1:]).residual, correlator, size)


def _cosines(canvas: Floats, correlator: Correlator, size: Size) -> tuple[Floats, Floats]:
    """For each atom and position, the cosine with all that the canvas holds near its centre, and the amplitude."""
    correlation = correlator(canvas)
    middle = middle_patches([canvas], size)
    energy = correlate(np.square(canvas), np.ones_like(middle))
    return correlation / np.sqrt(np.maximum(energy, np.square(middle).sum()) + 1e-12), correlation


def _best_match(canvas: Floats, correlator: Correlator, size: Size, *, least: float = 0.75) -> Match | None:
    """None under the cosine `least` between the event and the atom, which is free of noise."""
    cosines, correlation = _cosines(canvas, correlator, size)
    atom, y, x = map(int, np.unravel_index(cosines.argmax(), cosines.shape))
    row, column = y + size[0] // 2 - canvas.shape[1] // 2, x + size[1] // 2 - canvas.shape[2] // 2
    return Match(atom, 0, row, column, float(correlation[atom, y, x])) if cosines[atom, y, x] >= least else None


def _kinds(canvases: list[Floats], size: Size, *, same_if_few: float = 0.55) -> tuple[Floats, Floats]:
    """The mean of each group of look-alikes, largest group first, and the canvases that are in a group.

    A group of `FEW` events repeats an earlier one already from the cosine `same_if_few`.
    """
    templates, shape = unit_norm(middle_patches(canvases, size)), canvases[0].shape[1:]
    correlator = Correlator(templates, shape)
    cosine, where = np.empty((2, len(canvases), len(canvases)))
    for i, canvas in enumerate(canvases):
        flat = _cosines(canvas, correlator, size)[0].reshape(len(templates), -1)
        cosine[:, i], where[:, i] = flat.max(axis=1), flat.argmax(axis=1)
    offsets = np.stack(np.divmod(where.astype(int), shape[1] - size[1] + 1), axis=-1) + np.array(size) // 2
    free = np.ones(len(canvases), bool)
    atoms: list[Floats] = []
    for leader, members in groups_of_alike(cosine, ALIKE):
        if len(members) < LEAST_MEMBERS or len(atoms) == MOST_KINDS:
            break
        free[members] = False
        places = np.column_stack([members, offsets[leader, members]])
        atom = fullest_patch(np.median(cut_patches(canvases, places, shape), axis=0), size)
        same = ALIKE if len(members) > FEW else same_if_few
        if not atoms or similarities(atom[None], np.array(atoms)).max() < same:
            atoms.append(atom)
    return unit_norm(np.reshape(atoms, (-1, *templates.shape[1:]))), np.stack(canvases)[~free]
