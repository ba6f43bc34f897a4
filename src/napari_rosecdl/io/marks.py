"""Events as the marks of other programs: DS9 regions and ImageJ ROIs."""

from __future__ import annotations

import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi
from skimage.measure import find_contours

from napari_rosecdl.io.catalogue import catalogue
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.formats import named_format
from napari_rosecdl.io.sky import has_ra_and_dec
from napari_rosecdl.review.colours import pattern_colour
from napari_rosecdl.review.events import position_columns, stack_columns
from napari_rosecdl.review.lines import is_line

# DS9 has no way to escape these in a text.
_DS9_TEXT = str.maketrans({"{": "(", "}": ")", ";": ",", "|": "/", '"': "'", "\\": "/"})
# An ROI's whole-number corners are 16 bits wide, and ImageJ takes the last 5,000 values for negative ones.
_MAX_WHOLE_CORNER = 2**16 - 5001
_MAX_STROKE_WIDTH = 2**15 - 1
_MAX_ROI_GROUP = 255
# From this version of the format on, the group, a stroke's width and corners with fractions are all read.
_ROI_VERSION = 228
# ImageJ's own reader of FITS, and Bio-Formats' of MRC, put the file's first row at the bottom.
_SHOWN_BOTTOM_UP = ("FITS", "MRC")


def write_ds9(events: pd.DataFrame, dataset: Dataset, path: Path) -> None:
    """A line from end to end, or a circle that holds the event's box: in RA and Dec, or else in pixels from 1."""
    half_height, half_width = (
        np.maximum(events[axis] - events[f"{axis}_start"] + 0.5, events[f"{axis}_stop"] - events[axis] - 0.5)
        for axis in "yx"
    )
    radii = np.hypot(half_height, half_width).to_numpy()
    if not has_ra_and_dec(dataset.wcs):
        frame = "image"
        circles = [f"{x + 1},{y + 1},{r:.2f}" for x, y, r in zip(events["x"], events["y"], radii, strict=True)]
        ends, digits = events[["x_from", "y_from", "x_to", "y_to"]].to_numpy() + 1, 2
    else:
        frame, sky = "icrs", catalogue(events, dataset)
        radii = radii * max(step.to_value("arcsec") for step in dataset.wcs.proj_plane_pixel_scales())
        circles = [f'{ra:.9f},{dec:.9f},{r:.6f}"' for ra, dec, r in zip(sky["ra"], sky["dec"], radii, strict=True)]
        ends, digits = sky[["ra_from", "dec_from", "ra_to", "dec_to"]].to_numpy(), 9

    lines = ["# Region file format: DS9 version 4.1", frame]
    for circle, line, has_ends, event in zip(circles, ends, is_line(events), events.to_dict("records"), strict=True):
        shape = f"line({','.join(f'{at:.{digits}f}' for at in line)})" if has_ends else f"circle({circle})"
        tags = [event["verdict"], *(f"{axis} {event[axis]}" for axis in stack_columns(dataset.axes))]
        name = " ".join(event["name"].translate(_DS9_TEXT).split())
        text = f" text={{{name}}}" if name else ""
        tagged = "".join(f" tag={{{tag}}}" for tag in tags)
        lines.append(f"{shape} # color={pattern_colour(event['pattern'])}{text}{tagged}")
    path.write_text("\n".join(lines) + "\n", encoding="utf-8", errors="replace")


def write_imagej(events: pd.DataFrame, labels: Any, dataset: Dataset, shape: tuple[int, ...], path: Path) -> None:
    """Each event as a line or as its outline, on its plane, in a ZIP for the ROI Manager.

    `labels` holds each event's index plus one. Without it, an event is the rectangle of its box.
    """
    # The planes as ImageJ counts them: each channel has its own, but for the colours of an RGB image.
    stacked = dataset.axes.removesuffix("C") if dataset.axes.endswith("YXC") else dataset.axes
    sides = {axis.lower(): side for axis, side in zip(stacked, shape, strict=False) if axis not in "YX" and side > 1}
    # A stack with one such axis is no hyperstack. It goes by `position`, which ImageJ drops if these others are set.
    is_hyperstack = len(sides) > 1 and sides.keys() <= {"t", "z", "c"}
    rows = zip(events.index, events.to_dict("records"), strict=True)
    masks = (None if labels is None else _boxed(labels, event, dataset.axes) == index + 1 for index, event in rows)
    if _is_shown_bottom_up(dataset):
        events = _upside_down(events, shape[dataset.axes.index("Y")])
        masks = (None if mask is None else mask[::-1] for mask in masks)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        records = events.to_dict("records")
        for index, has_ends, event, mask in zip(events.index, is_line(events), records, masks, strict=True):
            roi = _line(event) if has_ends else _outlined(event, mask)
            name = f"{index} {event['name']}".strip().encode(errors="replace").decode()
            # Older releases of roifile cut a letter off the end for each emoji, which is two units of UTF-16.
            roi.name = name.ljust(len(name.encode("utf-16-le")) // 2)
            roi.stroke_color = bytes.fromhex("ff" + pattern_colour(event["pattern"])[1:])
            roi.group = min(event["pattern"] + 1, _MAX_ROI_GROUP)
            if sides.keys() - {"c"}:
                plane = [event.get(axis, 0) for axis in sides]
                roi.position = int(np.ravel_multi_index(plane, list(sides.values()))) + 1
            if is_hyperstack:
                roi.t_position, roi.z_position = (event.get(axis, -1) + 1 for axis in "tz")
            # The ROI Manager lists an ROI by the name of its file.
            archive.writestr(re.sub(r"[^\w -]+", "_", name)[:80] + ".roi", roi.tobytes())


def _is_shown_bottom_up(dataset: Dataset) -> bool:
    kind = None if dataset.path is None else named_format(Path(dataset.path))
    return dataset.header is not None or (kind is not None and kind.name in _SHOWN_BOTTOM_UP)


def _upside_down(events: pd.DataFrame, height: int) -> pd.DataFrame:
    return events.assign(
        y_start=height - events["y_stop"],
        y_stop=height - events["y_start"],
        y_from=height - 1 - events["y_from"],
        y_to=height - 1 - events["y_to"],
    )


def _line(event: dict[Any, Any]) -> ImagejRoi:
    """In ImageJ a line's whole numbers are the pixels' centres, as ours are, though a rectangle's are their corners."""
    x1, y1, x2, y2 = (event[name] for name in ("x_from", "y_from", "x_to", "y_to"))
    width = max(event["width"], 1)
    # ImageJ takes a line's bounds from its ends, but other readers take these.
    left, right, top, bottom = (min(round(at), _MAX_WHOLE_CORNER) for at in (*sorted([x1, x2]), *sorted([y1, y2])))
    return ImagejRoi(
        roitype=ROI_TYPE.LINE,
        version=_ROI_VERSION,
        # Without the second, ImageJ takes the width for one in screen pixels.
        options=ROI_OPTIONS.SUB_PIXEL_RESOLUTION | ROI_OPTIONS.SCALE_STROKE_WIDTH,
        x1=x1,
        y1=y1,
        x2=x2,
        y2=y2,
        left=left,
        top=top,
        right=right,
        bottom=bottom,
        stroke_width=min(round(width), _MAX_STROKE_WIDTH),
        float_stroke_width=width,
    )


def _boxed(labels: Any, event: dict[Any, Any], axes: str) -> NDArray[Any]:
    """`(rows, columns)`: the labels in the event's box."""
    box = {axis: slice(event[f"{axis}_start"], event[f"{axis}_stop"]) for axis in "yx"}
    values = np.asarray(labels[tuple(box.get(axis, event[axis]) for axis in position_columns(axes))])
    return values.T if axes.index("X") < axes.index("Y") else values


def _outlined(event: dict[Any, Any], mask: NDArray[np.bool_] | None) -> ImagejRoi:
    """A polygon along the pixels' edges, or a composite of several where the event has pieces or holes."""
    roi = _rectangle(event)
    if mask is None or mask.all() or not mask.any() or roi.options & ROI_OPTIONS.SUB_PIXEL_RESOLUTION:
        return roi
    loops = _loops(mask)
    if len(loops) == 1:
        return replace(roi, roitype=ROI_TYPE.TRACED, n_coordinates=len(loops[0]), integer_coordinates=loops[0])
    # Each point follows its verb: 0 moves to it and 1 draws to it. 4 closes a loop.
    steps = [np.c_[np.arange(len(x)) > 0, x + np.array([roi.left, roi.top])].ravel() for x in loops]
    path = np.concatenate([np.append(loop, 4) for loop in steps]).astype(np.float32)
    return replace(roi, shape_roi_size=len(path), multi_coordinates=path)


def _loops(mask: NDArray[np.bool_]) -> list[NDArray[np.int32]]:
    """The corners of each closed outline, as columns and rows."""
    loops = []
    for contour in find_contours(np.pad(mask, 1), 0.5):
        # A contour joins the middles of the pixels' edges. Where it runs on a slant, it has cut off a corner.
        here, there = contour[:-1] - 0.5, contour[1:] - 0.5
        corners = np.where(here % 1 == 0, here, there)[(here != there).all(axis=1)]
        loops.append(corners[:, ::-1].astype(np.int32))
    return loops


def _rectangle(event: dict[Any, Any]) -> ImagejRoi:
    left, top, right, bottom = (event[name] for name in ("x_start", "y_start", "x_stop", "y_stop"))
    if max(right, bottom) <= _MAX_WHOLE_CORNER:
        return ImagejRoi(roitype=ROI_TYPE.RECT, version=_ROI_VERSION, left=left, top=top, right=right, bottom=bottom)
    return ImagejRoi(
        roitype=ROI_TYPE.RECT,
        version=_ROI_VERSION,
        options=ROI_OPTIONS.SUB_PIXEL_RESOLUTION,
        xd=left,
        yd=top,
        widthd=right - left,
        heightd=bottom - top,
    )
