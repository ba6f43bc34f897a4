"""The data with chosen pixels reconstructed, as if they had never been measured.

The stored codes saw the events, so each tile is coded again with those pixels missing. Two things that the atoms
lack are then added: the smooth light that they leave over, and the way in which each pattern falls on the pixel grid.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_rosecdl.detection.arrays.box import Tile
from napari_rosecdl.detection.arrays.filters import blur, smooth
from napari_rosecdl.detection.data.background import block_levels, spread_levels, without_background
from napari_rosecdl.detection.data.execution import map_tiles
from napari_rosecdl.detection.data.planes import Planes, from_plane, load
from napari_rosecdl.detection.dictionary.tile_coder import Coded, TileCoder
from napari_rosecdl.detection.progress import ProgressCallback, counting
from napari_rosecdl.detection.sky.redrawing import redrawn
from napari_rosecdl.engine.kernel import Bools, Floats
from napari_rosecdl.engine.sparse import Occurrences
from napari_rosecdl.engine.threads import already_parallel
from napari_rosecdl.engine.trimming import NORMAL_MAD
from napari_rosecdl.errors import RoseCDLError

SMOOTH_SIGMA = 1.5
"""In pixels: enough neighbours to average the noise, and few enough to follow the core of a galaxy."""


def _around_trails(holes: Bools, length: int) -> Bools:
    """The holes that are over two atoms long and three pixels wide, with a rim of a pixel.

    A trail's light fades beyond its mask, and the atoms would take it for the wings of a row of stars.
    """
    wide = ndimage.maximum_filter(ndimage.minimum_filter(holes, 3), 3)
    labels, _ = ndimage.label(wide, np.ones((3, 3)))
    sides = [max(side.stop - side.start for side in box) for box in ndimage.find_objects(labels)]
    is_trail = np.array([0, *sides]) > 2 * length
    return ndimage.maximum_filter(is_trail[labels], 3)


def _smooth_light(residual: Floats, known: Bools, *, least_weight: float = 0.05, rounds: int = 4) -> Floats:
    """The residual, carried from the known pixels into the others.

    A blur that draws less than `least_weight` from known pixels gives way to a wider one. Each of the `rounds` carries
    the curvature about a pixel further into a hole; more would carry the noise in too.
    """
    weight, filled, waiting = known.astype(np.float32), residual * known, ~known
    sigma = SMOOTH_SIGMA
    while waiting.any() and sigma < max(known.shape):
        share = blur(weight, sigma)
        reached = waiting & (share > least_weight)
        filled[:, reached] = blur(residual * weight, sigma)[:, reached] / share[reached]
        waiting, sigma = waiting & ~reached, 2 * sigma
    inside = smooth(np.ones(known.shape, np.float32), SMOOTH_SIGMA)
    for _ in range(rounds):
        # A blur flattens a peak. Adding the blur of what it lost gives the curvature back.
        once = smooth(filled, SMOOTH_SIGMA) / inside
        filled = np.where(known, filled, once + smooth(filled - once, SMOOTH_SIGMA) / inside)
    return filled


def _diffuse_light(image: Floats, known: Bools, star_width: float) -> Floats:
    """What is three times as wide as a star. Blocks cut the top off a galaxy, which atoms would then code as stars."""
    side = round(3 * (star_width + 1)) | 1
    filled = smooth(_smooth_light(image, known), 1.0)
    return smooth(ndimage.grey_opening(filled, (1, side, side)), SMOOTH_SIGMA)


def _reconstruct(coder: TileCoder, tile: Tile, values: NDArray[Any], valid: Bools, holes: Bools) -> NDArray[np.float64]:
    """The tile's values as they would be without what lies in the holes."""
    known = valid & ~holes & ~_around_trails(holes, coder.dictionary.length)
    image = coder.units.apply(values, known)
    # A search's blocks are so wide that atoms code a galaxy. One under 12 pixels could lie within a hole or a star.
    side = max(round(1.5 * coder.dictionary.length), 12)
    block = (side, side) if coder.dictionary.has_objects else coder.dictionary.background_block
    levels = block_levels(image, coder.dictionary.ground(image, known), block)
    image, sign = without_background(image, known, levels), coder.sign_of_light
    diffuse = sign * _diffuse_light(sign * image, known, coder.optics.width) if coder.optics else np.float32(0)
    image = (image - diffuse) * known
    encoder = coder.encoder_at(tile.core.plane)
    codes = encoder.encode(image, known, tile.edges) if known.any() else Occurrences.none()
    model = encoder.reconstruct(codes, known.shape)
    filled: Floats = model + _smooth_light(image - model, known)
    if coder.dictionary.has_objects and len(codes.index):
        noise = float(np.median(np.abs(image - model)[:, known])) / NORMAL_MAD
        filled = redrawn(filled, known, holes, encoder.atoms, encoder.main_occurrences(codes), noise)
    # A star that is nearly all hidden is fitted wildly, and may leave a pit that nothing around it bears out.
    darkest = ndimage.minimum_filter(np.where(known, sign * image, np.inf), (1, *coder.dictionary.size))
    floor = np.where(np.isfinite(darkest), darkest + np.minimum(sign * model, 0), -np.inf)
    filled = sign * np.maximum(sign * filled, floor, order="C") + diffuse
    return coder.units.undo(spread_levels(levels, known.shape, filled))


def _in_type(values: NDArray[np.float64], dtype: np.dtype[Any]) -> NDArray[Any]:
    if dtype.kind == "b":
        return values > 0.5
    if dtype.kind == "f":
        return np.clip(values, np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
    # The largest 64-bit integers round up as floats, which would wrap round.
    return np.clip(np.rint(values), np.iinfo(dtype).min, np.nextafter(np.iinfo(dtype).max + 1.0, 0)).astype(dtype)


def _repair_tile(coder: TileCoder, piece: Planes, tile: Tile, coded: Coded, mask: Bools) -> NDArray[Any]:
    """The tile's core along the data's own axes, given its box of the data and of the mask."""
    whole, core = piece.whole(0), tile.core.within(tile.box)
    inner = dict(zip("YX", core, strict=True))
    piece = replace(piece, data=load(piece.data))
    coded.check(stored := piece.stored(whole))
    repaired = piece.data[tuple(inner.get(axis, slice(None)) for axis in piece.axes)].copy()
    holes = Planes(mask, piece.map_axes).read(whole)[0][0]
    if holes[core].any():
        values, valid = piece.cleaned(whole, stored)
        holes = holes & valid
        fill = _reconstruct(coder, tile, values, valid, holes) + piece.taken_off(whole)
        fill = _in_type(fill[:, *core], repaired.dtype)
        # Opacity, if there is any, comes after these channels and stays.
        colours = np.ma.getdata(repaired)[tuple(slice(len(fill) if axis == "C" else None) for axis in piece.axes)]
        np.copyto(colours, from_plane(fill, piece.axes), where=from_plane(holes[None, *core], piece.axes))
    return repaired


def _repair_block(coder: TileCoder, planes: Planes, tile: Tile, coded: Coded, mask: Bools) -> NDArray[Any]:
    with already_parallel():
        return _repair_tile(coder, planes.cut(tile.box), tile, coded, mask)


def _lazily(coder: TileCoder, planes: Planes, tiles: list[Tile], codes: list[Coded], mask: Any) -> Any:
    """Each tile's task takes its box of the mask from dask, which then computes no part of a lazy mask twice."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    first, (blocks, sizes) = tiles[0], planes.chunked([tile.core for tile in tiles], planes.axes)
    chunks = dict(zip(planes.axes, sizes, strict=True))
    halo = {"Y": first.box.bottom - first.core.bottom, "X": first.box.right - first.core.right}
    mask = mask if isinstance(mask, da.Array) else da.from_array(mask, [chunks[a] for a in planes.map_axes], name=False)
    mask = mask.astype(bool).rechunk(tuple(chunks[axis] for axis in planes.map_axes))
    boxes = da.overlap.overlap(mask, {i: halo.get(axis, 0) for i, axis in enumerate(planes.map_axes)}, "none")
    name = f"rosecdl-{uuid4().hex}"
    graph: dict[Any, Any] = {}
    for tile, coded, block in zip(tiles, codes, blocks, strict=True):
        box = (boxes.name, *(n for axis, n in zip(planes.axes, block, strict=True) if axis != "C"))
        graph[name, *block] = partial(_repair_block, coder, planes, tile, coded), box
    meta = np.empty((0,) * len(planes.axes), planes.data.dtype)
    return da.Array(HighLevelGraph.from_collections(name, graph, [boxes]), name, sizes, meta=meta)


def repair(
    planes: Planes, coder: TileCoder, tiles: list[Tile], codes: list[Coded], mask: Any, progress: ProgressCallback
) -> Any:
    shape = planes.sizes(planes.map_axes)
    if getattr(mask, "shape", None) != shape or np.dtype(mask.dtype).kind not in "biu":
        raise RoseCDLError(f"The mask does not fit the data. Give a boolean array of shape {shape}.")
    if planes.is_lazy:
        return _lazily(coder, planes, tiles, codes, mask)
    repaired = planes.data.copy()
    masks = (np.asarray(mask[planes.key(tile.box, planes.map_axes)], bool) for tile in tiles)
    jobs = zip(tiles, codes, masks, strict=True)
    cores = map_tiles(partial(_repair_tile, coder), planes, jobs, counting(progress, len(tiles)))
    for tile, core in zip(tiles, cores, strict=True):
        repaired[planes.key(tile.core, planes.axes)] = core
    return repaired
