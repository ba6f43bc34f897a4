"""Kinds whose members differ only by a shift: RoseCDL again, on the data around the events."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_rosecdl.detection.arrays.box import Size
from napari_rosecdl.detection.arrays.patches import cut_patches, fullest_patch
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.grouping import groups_of_alike
from napari_rosecdl.detection.dictionary.settings import Settings
from napari_rosecdl.detection.kinds.match import ALIKE, FEW, LEAST_MEMBERS, MOST_KINDS, Match
from napari_rosecdl.detection.kinds.surroundings import Place, surroundings
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.engine.correlation import Correlator
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.recovery import similarities, unit_norm
from napari_rosecdl.engine.tensors import placed
from napari_rosecdl.engine.windows import WindowSampler


def learn_upright(
    common: Dictionary,
    canvases: list[Floats],
    settings: Settings,
    rng: np.random.Generator,
    progress: ProgressCallback,
    *,
    reg: float = 0.3,
) -> Dictionary:
    """One atom of the common size for each group of look-alikes.

    λ is `reg` times the amplitude of the faint members.
    """
    dictionary = replace(common, atoms=common.atoms[:0], reg=reg, history=(), taught=0, measured=None)
    if len(canvases) < LEAST_MEMBERS:
        return dictionary
    stack = np.stack(canvases)
    seeds, members = _kinds(stack, common.size)
    if not len(seeds):
        return dictionary
    return settings.device.run(
        partial(_refine, replace(dictionary, atoms=seeds), stack[members], settings, rng, progress)
    )


def match_upright(search: Search, place: Place, canvas: Floats, correlator: Correlator) -> Match | None:
    """The best of the correlator's atoms, if it is good enough. `canvas` is the event `isolated`."""
    size = search.tile_scorer.coder.dictionary.size
    if match := _best_match(canvas, correlator, size):
        return match
    # A common pattern may lie on top of the rare one; the residual is then the clearer view.
    return _best_match(surroundings(search, place, canvas.shape[1:]).residual, correlator, size)


def _cosines(canvas: Floats, correlator: Correlator, size: Size) -> tuple[Floats, Floats]:
    """For each atom and position, the cosine with all that the canvas holds near its centre, and the amplitude."""
    correlation = correlator(canvas)
    middle = cut_patches([canvas], np.array([[0, canvas.shape[1] // 2, canvas.shape[2] // 2]]), size)
    energy = Correlator(np.ones((1, *middle.shape[1:]), np.float32), canvas.shape)(np.square(canvas))
    return correlation / np.sqrt(np.maximum(energy, np.square(middle).sum()) + 1e-12), correlation


def _best_match(canvas: Floats, correlator: Correlator, size: Size, *, least: float = 0.75) -> Match | None:
    """None under the cosine `least` between the event and the atom, which is free of noise."""
    cosines, correlation = _cosines(canvas, correlator, size)
    atom, y, x = map(int, np.unravel_index(cosines.argmax(), cosines.shape))
    row, column = y + size[0] // 2 - canvas.shape[1] // 2, x + size[1] // 2 - canvas.shape[2] // 2
    return Match(atom, 0, row, column, float(correlation[atom, y, x])) if cosines[atom, y, x] >= least else None


def _kinds(canvases: Floats, size: Size, *, same_if_few: float = 0.55) -> tuple[Floats, Ints]:
    """The mean of each group of look-alikes, largest group first, and the canvases that are in a group.

    A group of `FEW` events repeats an earlier one already from the cosine `same_if_few`.
    """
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
        if not atoms or similarities(atom[None], np.array(atoms)).max() < (
            ALIKE if len(members) > FEW else same_if_few
        ):
            atoms.append(atom)
    return unit_norm(np.reshape(atoms, (-1, *templates.shape[1:]))), np.flatnonzero(~free)


def _refine(
    dictionary: Dictionary,
    canvases: Floats,
    settings: Settings,
    rng: np.random.Generator,
    progress: ProgressCallback,
    device: Any,
    *,
    steps: int = 8,
) -> Dictionary:
    """Run so many `steps` of the learning loop on the canvases."""
    images = list(placed(canvases, device))
    valid = [placed(np.ones(canvases.shape[2:], bool), device)] * len(images)
    sampler = WindowSampler(images, valid, canvases.shape[2:], min(2 * len(images), 64), rng)
    lam = dictionary.reg * float(np.quantile([Correlator(dictionary.atoms, c.shape)(c).max() for c in canvases], 0.1))
    for step in settings.learning_steps(sampler, placed(dictionary.atoms, device), lam, steps):
        dictionary = dictionary.after(step)
        progress(Progress("learning", len(dictionary.history) / steps, dictionary.shown(), dictionary.history[-1]))
    return dictionary
