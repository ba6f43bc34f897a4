"""The gallery of events as a figure for a paper: PNG or PDF, at one magnification, with a scale bar."""

from __future__ import annotations

import heapq
import math
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.box import centred
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.detection.regions.tables import locate
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.catalogue import dataset_of
from napari_rosecdl.io.pictures import as_floats, as_picture, limits_of
from napari_rosecdl.review.events import REJECTED
from napari_rosecdl.review.review import Review
from napari_rosecdl.review.units import NO_UNIT, calibrated_axes

SUFFIXES = (".png", ".pdf")
MOST_PANELS, _COLUMNS = 48, 8
_PANEL_INCHES, _DPI = 0.88, 300
"""Eight panels fill the width of a journal's page."""
_SIDE_RANGE = (24, 512)
_CAPTION_LETTERS = 22


class Panel(NamedTuple):
    score: float
    picture: NDArray[np.uint8]
    step: tuple[float, str]
    """Of a pixel, with its unit."""
    caption: str


def panels_of(review: Review, title: str = "") -> list[Panel]:
    """Of the strongest events that are not rejected. They have one size, and one contrast."""
    run, events = review.run, review.events
    if run.data is None:
        raise RoseCDLError(f"A figure shows the data. {' '.join(review.notes)}")
    run.check_data()
    # An event that was added by hand has no score, and comes first.
    events = events[events["verdict"] != REJECTED].fillna({"score": math.inf}).nlargest(MOST_PANELS, "score")
    if events.empty:
        return []
    extents = np.maximum(*(events[f"{axis}_stop"] - events[f"{axis}_start"] for axis in "yx"))
    side, planes = int(np.clip(2.5 * extents.median(), *_SIDE_RANGE)), Planes.of(run.data, run.axes)
    crops = np.full((len(events), planes.channels, side, side), np.nan)
    for crop, event in zip(crops, events.to_dict("records"), strict=True):
        box = centred(*locate(planes, event), (side, side))
        inside = box.clipped(planes.whole(box.plane))
        crop[:, *inside.within(box)] = as_floats(planes.stored(inside).values)
    step, unit = calibrated_axes(dataset_of(run)).get("X", (1.0, NO_UNIT))
    limits, pixel = limits_of(crops, 0.1), (1.0, "px") if unit == NO_UNIT else (abs(step), unit)
    return [
        Panel(event["score"], as_picture(crop, limits), pixel, _caption(title, index, event))
        for crop, (index, event) in zip(crops, events.to_dict("index").items(), strict=True)
    ]


def _caption(title: str, index: object, event: dict[Any, Any]) -> str:
    facts = [f"#{index}", f"{event['score']:.1f}" if math.isfinite(event["score"]) else "added"]
    lines = (title, event["name"], " · ".join(facts))
    half = _CAPTION_LETTERS // 2
    return "\n".join(x if len(x) <= _CAPTION_LETTERS else f"{x[: half - 1]}…{x[-half:]}" for x in lines if x)


def strongest(groups: Iterable[list[Panel]]) -> list[Panel]:
    """Of many images' panels, of which no more than a figure's worth are held at a time."""
    return heapq.nlargest(MOST_PANELS, (panel for group in groups for panel in group), key=lambda panel: panel.score)


def bar_length(width: float) -> float:
    """The longest round length that fills at most two fifths of a width."""
    power = 10.0 ** math.floor(math.log10(0.4 * width))
    return max(factor * power for factor in (1, 2, 5) if factor * power <= 0.4 * width * (1 + 1e-9))


def write_figure(panels: list[Panel], path: Path, suffix: str, progress: ProgressCallback) -> None:
    """A panel has a bar if it is the first, or if its scale is not that of the one before."""
    # Slow to load. Without pyplot it opens no window, and works in any thread.
    from matplotlib import patheffects, rc_context
    from matplotlib.figure import Figure

    if not panels:
        raise RoseCDLError("There is no event to show. Lower the threshold, or add one.")
    columns, lines = min(len(panels), _COLUMNS), 1 + max(panel.caption.count("\n") for panel in panels)
    rows, height = -(-len(panels) // columns), _PANEL_INCHES + 0.04 + 0.09 * lines
    figure, last_scale = Figure((columns * _PANEL_INCHES, rows * height), _DPI), None
    edged: dict[str, Any] = {
        "color": "white",
        "path_effects": [patheffects.withStroke(linewidth=1.2, foreground="black")],
    }
    for n, panel in enumerate(panels):
        progress(Progress("writing", n / len(panels)))
        (row, column), tall = divmod(n, columns), _PANEL_INCHES / height / rows
        corner = (column + 0.02) / columns, 1 - row / rows - 0.98 * tall
        axes = figure.add_axes((*corner, 0.96 / columns, 0.96 * tall))
        axes.imshow(panel.picture, "gray", vmin=0, vmax=255, interpolation="none", extent=(0, 1, 0, 1))
        axes.set_axis_off()
        axes.text(0.5, -0.03, panel.caption, size=5, ha="center", va="top", parse_math=False)
        width, unit = len(panel.picture) * panel.step[0], panel.step[1]
        if (width, unit) != last_scale:
            last_scale, length = (width, unit), bar_length(width)
            axes.fill_between([0.94 - length / width, 0.94], 0.05, 0.08, facecolor="white", edgecolor="black", lw=0.3)
            axes.text(0.94, 0.11, f"{length:g} {unit}", size=6, ha="right", parse_math=False, **edged)
    # Journals ask for fonts that stay text. Without a date, the same events give the same file.
    with rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(path, format=suffix[1:], metadata={"CreationDate": None} if suffix == ".pdf" else None)
