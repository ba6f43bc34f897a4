"""What can be done with one place that a person points at."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from napari_rosecdl.detection import limits
from napari_rosecdl.detection.arrays.box import Size, Tile, centred
from napari_rosecdl.detection.arrays.filters import blur
from napari_rosecdl.detection.arrays.patches import cut_patches, fullest_patch
from napari_rosecdl.detection.data.execution import map_tiles
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.matching import RESIDUAL_BLUR, look_alikes
from napari_rosecdl.detection.dictionary.tile_coder import Coded
from napari_rosecdl.detection.kinds.surroundings import Place, in_atoms, surroundings, tile_at
from napari_rosecdl.detection.progress import ProgressCallback, counting
from napari_rosecdl.detection.regions.regions import Regions
from napari_rosecdl.detection.regions.tables import event_table
from napari_rosecdl.detection.regions.tile_scorer import TileScorer
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.recovery import unit_norm
from napari_rosecdl.errors import RoseCDLError


def closeup(search: Search, place: Place, size: int | None) -> tuple[NDArray[Any], NDArray[Any]]:
    """The data and its model over `size` pixels, by default three atoms."""
    coder = search.coder
    side = 3 * coder.dictionary.length if size is None else max(1, int(size))
    search.check_data([tile_at(search, place)])
    near = surroundings(search, place, search.planes.tuning.square(side))
    both = np.where(near.valid, [coder.units.undo(x + near.background) for x in (near.image, near.model)], np.nan)
    data, model = both.reshape(2, -1, *[side] * search.planes.ndim)
    return data, model


def isolated(search: Search, place: Place, size: Size, *, around: float = 1 / 6, own: float = 0.6) -> Floats:
    """The data around an event, without the common patterns beside it.

    Not the residual, in which a common atom has eaten half of the rare pattern. In a lattice or a texture, though, the
    common pattern is everywhere, and the residual is what sets the event apart.

    Both lengths are in atoms: so much `around` an event is taken to belong to it, and activations nearer to it than
    `own` were trying to explain it.
    """
    coder, near = search.coder, surroundings(search, place, size)
    atom = np.array(coder.dictionary.size)
    if not coder.dictionary.has_objects:
        offsets = [(np.arange(n) - n // 2) / (around * side) for n, side in zip(size, atom, strict=True)]
        taper = np.exp(-np.add.outer(np.square(offsets[0]), np.square(offsets[1])) / 2)
        return blur(near.residual, RESIDUAL_BLUR * atom.max()) * taper.astype(np.float32)
    canvas = centred(*place, size)
    i = tile_at(search, place)
    box = search.tiles[i].box
    codes = search.coded[i].codes.moved(box.top - canvas.top, box.left - canvas.left)
    beside = (np.abs(codes.index[:, 1:] + atom // 2 - np.array(size) // 2) > own * atom).any(axis=1)
    return (near.image - coder.encoder.reconstruct(codes.where(beside), size)) * near.valid


def pattern_at(search: Search, place: Place) -> Floats:
    """`(1, C, *size)` of unit norm: the atom-sized patch near a place that holds the most."""
    search.check_data([tile_at(search, place)])
    dictionary = search.coder.dictionary
    canvas = isolated(search, place, in_atoms(dictionary, 1.6))
    if not canvas.any():
        raise RoseCDLError("There is only background at this place. Choose a place that shows a pattern.")
    return fullest_patch(canvas, dictionary.size)[None]


def _similar_in_tile(
    tile_scorer: TileScorer, pattern: Floats, piece: Planes, tile: Tile, coded: Coded, *, faintest: float = 0.6
) -> Floats:
    """Rows of plane, y, x, cosine and score.

    Something of the same shape, but under the share `faintest` of its strength, is noise or another thing.
    """
    coder, size = tile_scorer.coder, tile_scorer.coder.dictionary.size
    view, (core, box) = coder.read(piece, tile, coded), tile
    found = look_alikes(view, pattern, faintest * float(np.linalg.norm(pattern)), coder.dictionary)
    found = found.moved(size[0] // 2, size[1] // 2)
    found = found.where(core.holds(found.index[:, 1:] + (box.top, box.left)))
    _, y, x = found.index.T
    score = tile_scorer.scorer(view).total[y // tile_scorer.step, x // tile_scorer.step]
    return np.column_stack([np.full(len(y), box.plane), y + box.top, x + box.left, found.amplitude, score])


def find_similar(search: Search, place: Place, progress: ProgressCallback) -> pd.DataFrame:
    planes, size = search.planes, np.array(search.coder.dictionary.size)
    work = partial(_similar_in_tile, search.tile_scorer, pattern_at(search, place))
    jobs = zip(search.tiles, search.coded, strict=True)
    rows = np.concatenate([*map_tiles(work, planes, jobs, counting(progress, len(search.tiles)))])
    rows = rows[np.argsort(-rows[:, 3], kind="stable")]
    plane, peak = rows[:, 0].astype(np.int64), rows[:, 1:3].astype(np.int64)
    start, stop = np.maximum(peak - size // 2, 0), np.minimum(peak - size // 2 + size, planes.shape)
    bounds = np.stack([start[:, 0], stop[:, 0], start[:, 1], stop[:, 1]], axis=1)
    cue = np.full(len(plane), "similar", object)
    table = event_table(planes, Regions(plane, peak, rows[:, 4], (stop - start).prod(axis=1), bounds, cue))
    table.insert(table.columns.tolist().index("verdict") + 1, "similarity", rows[:, 3])
    return table


def closest_ordinary(search: Search, place: Place, size: int, threshold: float, count: int) -> Ints:
    """`(n, 2)` pixels of the event's tile, closest first, by the squared difference over `size` pixels."""
    (plane, y, x), view = place, search.view(tile_at(search, place))
    box = view.tile.box
    corner, sides = np.array([box.top, box.left]), np.minimum(size, box.shape)
    # The middle counts most, so that what surrounds the event by chance does not choose.
    taper = np.outer(*(np.hanning(side + 2)[1:-1] for side in sides)).astype(np.float32)
    patch = cut_patches([view.image], np.array([[0, y - box.top, x - box.left]]), sides.tolist())
    energy = correlate(np.square(view.image).sum(axis=0)[None], taper[None, None])[0]
    difference = energy - 2 * correlate(view.image, patch * taper)[0]
    is_barred, events = ~view.valid, search.events
    shown = events.bounds[(events.plane == plane) & (events.score >= threshold)] - corner.repeat(2)
    for top, bottom, left, right in np.maximum(shown, 0):
        is_barred[top:bottom, left:right] = True
    is_barred[y - box.top, x - box.left] = True
    near = ndimage.maximum_filter(is_barred, (sides // 2 | 1).tolist())[sides[0] // 2 :, sides[1] // 2 :]
    difference[near[: len(difference), : difference.shape[1]]] = np.inf
    found: list[tuple[np.intp, ...]] = []
    while len(found) < count and np.isfinite(difference.min()):
        found.append(at := np.unravel_index(difference.argmin(), difference.shape))
        around = (slice(max(n - side // 2, 0), n + side // 2 + 1) for n, side in zip(at, sides, strict=True))
        difference[*around] = np.inf
    return np.asarray(np.array(found, np.int64).reshape(-1, 2) + sides // 2 + corner)


def taught(search: Search, place: Place) -> Dictionary:
    dictionary = search.coder.dictionary
    if len(dictionary.atoms) >= limits.MAX_ATOMS:
        raise RoseCDLError(
            f"The dictionary is full, at {limits.MAX_ATOMS} atoms. Learn on a region that holds the normal patterns."
        )
    atoms = np.concatenate([dictionary.atoms, unit_norm(pattern_at(search, place))])
    return replace(dictionary, atoms=atoms, taught=dictionary.taught + 1)
