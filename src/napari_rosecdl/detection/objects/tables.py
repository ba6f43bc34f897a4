"""The tables of objects and of tracks, from a search."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from napari_rosecdl.detection.arrays.box import Box
from napari_rosecdl.detection.arrays.filters import local_mean, magnitude
from napari_rosecdl.detection.data.planes import Planes, to_plane
from napari_rosecdl.detection.objects.census import Census, Report, draw
from napari_rosecdl.detection.regions.tables import position_columns
from napari_rosecdl.detection.search.maps import TileMaps
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.threads import thread_map

UNLIKE_OTHERS = "looks unlike the others"


def scores_within(census: Census, search: Search, score: Any, report: Report) -> Floats:
    """`(2, n)`: the mean and the highest score of each object's pixels. `score` is the map, if it has been made.

    An outline is judged among the object's own traits, and must not count twice.
    """
    planes, (counts, sums, highest) = search.planes, np.zeros((3, len(census)))
    if (scorer := search.tile_scorer.scorer.without("outline")) is not search.tile_scorer.scorer:
        search, score = replace(search, tile_scorer=replace(search.tile_scorer, scorer=scorer)), None

    def pixels(i: int) -> tuple[Ints, Floats]:
        core = search.tiles[i].core
        rows = draw(core, census.near(core), -1)
        if not isinstance(score, np.ndarray):
            return rows[rows >= 0], TileMaps.of(search, i).score()[rows >= 0]
        return rows[rows >= 0], to_plane(score[planes.key(core, planes.map_axes)], planes.map_axes)[0][rows >= 0]

    tiles = [i for i, tile in enumerate(search.tiles) if census.near(tile.core)]
    for done, (rows, values) in enumerate(thread_map(pixels, tiles), 1):
        np.add.at(counts, rows, 1.0)
        np.add.at(sums, rows, values.astype(float))
        np.maximum.at(highest, rows, values.astype(float))
        report(done / len(tiles))
    return np.array([sums / np.maximum(counts, 1), highest])


def object_table(
    census: Census, within: Floats, search: Search, threshold: float, is_taught: bool, *, of_mean: float = 1.4
) -> pd.DataFrame:
    """An object's oddness is scaled so that one which is just odd scores the default threshold. Its pixels' mean score
    joins that in quadrature, times `of_mean`, which brings it to that of a peak. A lesson says what counts, so under
    one an object has the score of its highest pixel."""
    (mean, highest), columns, reasons = within, dict(census.columns), census.oddness.reasons
    score = highest if is_taught else np.hypot(of_mean * mean, census.oddness.ratios * search.threshold)
    table = {"label": columns.pop("label")} | position_columns(search.planes, *map(columns.pop, ("plane", "y", "x")))
    table |= {"area": columns.pop("area"), "score": score, "rare": score >= threshold}
    table["reason"] = pd.Series(np.where(reasons == "", UNLIKE_OTHERS, reasons) * table["rare"], dtype=str)
    return pd.DataFrame(table | columns)


def one_for_each_object(occurrences: pd.DataFrame, owner: Ints) -> pd.DataFrame:
    """A large or a lobed cell is drawn by several atoms. The strongest stands for it, with the amplitude of all.

    `owner` is the object on which each lies, or -1.
    """
    amplitudes = occurrences["amplitude"].groupby(np.where(owner >= 0, owner, -1 - np.arange(len(owner))))
    merged = occurrences.assign(amplitude=amplitudes.transform("sum"))
    return merged.loc[np.sort(amplitudes.idxmax())].reset_index(drop=True)


def half_height_sizes(planes: Planes, scale: Floats, plane: Ints, bounds: Ints) -> Ints:
    """In each of these boxes, the pixels that differ from its surroundings by half as much as its peak does.

    An event's own area is that of a blurred score, which is far too large for a small body.
    """

    def size(box: Box) -> int:
        around = box.grown(*np.minimum(box.shape, 64).tolist()).clipped(planes.whole(box.plane))
        values, valid = planes.read(around)
        if not valid.any():
            return 0
        offsets = np.where(valid, values - np.median(values[:, valid], axis=1)[:, None, None], 0) / scale[:, None, None]
        height = magnitude(local_mean(offsets.astype(np.float32), 0.7, valid))[box.within(around)]
        return int(np.count_nonzero(height > height.max() / 2))

    return np.fromiter(thread_map(size, (Box(*row) for row in np.c_[plane, bounds].tolist())), np.int64)
