"""What can be done with one place that a person points at."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from napari_rosecdl.detection import limits
from napari_rosecdl.detection.box import Size, centred
from napari_rosecdl.detection.dictionary import Dictionary
from napari_rosecdl.detection.execution import map_tiles
from napari_rosecdl.detection.filters import blur
from napari_rosecdl.detection.likeness import RESIDUAL_BLUR, look_alikes
from napari_rosecdl.detection.patches import fullest_patch
from napari_rosecdl.detection.planes import Planes
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.detection.search import Findings
from napari_rosecdl.detection.surroundings import Place, in_atoms, surroundings, tiles_over
from napari_rosecdl.detection.survey import Surveyor
from napari_rosecdl.detection.tables import event_table
from napari_rosecdl.detection.tiles import Coded, Tile
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.recovery import unit_norm
from napari_rosecdl.errors import RoseCDLError

CLOSEUP_ATOMS = 3
FAINTEST_COPY = 0.6
TAPER = {"lattice": 1 / 9, "texture": 1 / 4}
"""In atoms: how much around an event is taken to belong to it. In a lattice that is one site."""
OWN = 0.6
"""In atoms: activations nearer to an event than this were trying to explain it."""


def closeup(findings: Findings, place: Place, size: int | None) -> tuple[NDArray[Any], NDArray[Any]]:
    coder = findings.surveyor.coder
    side = CLOSEUP_ATOMS * coder.dictionary.length if size is None else max(1, int(size))
    near = surroundings(findings, place, (1 if findings.planes.is_signal else side, side))
    data, model = (
        np.where(near.valid, coder.units.undo(x + near.background), np.nan) for x in (near.image, near.model)
    )
    return (data[:, 0], model[:, 0]) if findings.planes.is_signal else (data, model)


def isolated(findings: Findings, place: Place, size: Size) -> Floats:
    """The data around an event, without the common patterns beside it.

    Not the residual, in which a common atom has eaten half of the rare pattern. In a lattice or
    a texture, though, the common pattern is everywhere, and the residual is what sets the event apart.
    """
    coder, near = findings.surveyor.coder, surroundings(findings, place, size)
    atom = np.array(coder.dictionary.size)
    if (layout := coder.dictionary.layout) != "objects":
        offsets = [(np.arange(n) - n // 2) / (TAPER[layout] * side) for n, side in zip(size, atom, strict=True)]
        taper = np.exp(-np.add.outer(np.square(offsets[0]), np.square(offsets[1])) / 2)
        return blur((near.image - near.model) * near.valid, RESIDUAL_BLUR * atom.max()) * taper.astype(np.float32)
    canvas = centred(*place, size)
    i = next(tiles_over(findings, centred(*place, (1, 1))))[0]
    box = findings.tiles[i].box
    codes = findings.coded[i].codes.moved(box.top - canvas.top, box.left - canvas.left)
    beside = (np.abs(codes.index[:, 1:] + atom // 2 - np.array(size) // 2) > OWN * atom).any(axis=1)
    return (near.image - coder.encoder.reconstruct(codes.where(beside), size)) * near.valid


def pattern_at(findings: Findings, place: Place) -> Floats:
    """`(1, C, *size)` of unit norm: the atom-sized patch near a place that holds the most."""
    size = findings.surveyor.coder.dictionary.size
    canvas = isolated(findings, place, in_atoms(size, 1.6))
    if not canvas.any():
        raise RoseCDLError("There is only background at this place. Choose a place that shows a pattern.")
    return fullest_patch(canvas, size)[None]


def _similar_in_tile(surveyor: Surveyor, pattern: Floats, piece: Planes, job: tuple[Tile, Coded]) -> Floats:
    (core, box), coded = job
    coder, size = surveyor.coder, surveyor.coder.dictionary.size
    view = coder.open(piece, job[0], coded)[0]
    # Something of the same shape but far fainter is noise, or another thing.
    found = look_alikes(view, pattern, FAINTEST_COPY * float(np.linalg.norm(pattern)), coder.dictionary, coder.encoder)
    _, y, x = found.moved(size[0] // 2, size[1] // 2).index.T
    grid = surveyor.scorer.combined(surveyor.scorer.by_cue(view), view.valid)
    score = grid[y // surveyor.step, x // surveyor.step]
    rows = np.column_stack([np.full(len(y), box.plane), y + box.top, x + box.left, found.amplitude, score])
    return rows[
        (rows[:, 1] >= core.top) & (rows[:, 1] < core.bottom) & (rows[:, 2] >= core.left) & (rows[:, 2] < core.right)
    ]


def find_similar(findings: Findings, place: Place, progress: ProgressCallback) -> pd.DataFrame:
    planes, size = findings.planes, np.array(findings.surveyor.coder.dictionary.size)
    work = partial(_similar_in_tile, findings.surveyor, pattern_at(findings, place))
    found = []
    for rows in map_tiles(
        work, ((planes.cut(job[0].box), job) for job in zip(findings.tiles, findings.coded, strict=True))
    ):
        found.append(rows)
        progress(Progress("encoding", len(found) / len(findings.tiles)))
    rows = np.concatenate(found)
    rows = rows[np.argsort(-rows[:, 3], kind="stable")]
    plane, peak = rows[:, 0].astype(np.int64), rows[:, 1:3].astype(np.int64)
    start, stop = np.maximum(peak - size // 2, 0), np.minimum(peak - size // 2 + size, planes.shape)
    bounds = np.stack([start[:, 0], stop[:, 0], start[:, 1], stop[:, 1]], axis=1)
    table = event_table(planes, plane, peak, rows[:, 4], (stop - start).prod(axis=1), bounds, 0 * plane)
    return table.assign(cue="similar", similarity=rows[:, 3])


def taught(findings: Findings, place: Place) -> Dictionary:
    dictionary = findings.surveyor.coder.dictionary
    if len(dictionary.atoms) >= limits.MAX_ATOMS:
        raise RoseCDLError(
            f"The dictionary is full, at {limits.MAX_ATOMS} atoms. Learn on a region that holds the normal patterns."
        )
    atoms = np.concatenate([dictionary.atoms, unit_norm(pattern_at(findings, place))])
    return replace(dictionary, atoms=atoms, taught=dictionary.taught + 1)
