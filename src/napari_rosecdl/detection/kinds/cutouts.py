"""The object at an event of an image, cut out along its own outline."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_rosecdl.detection.arrays.box import Size, centred
from napari_rosecdl.detection.arrays.filters import magnitude, smooth
from napari_rosecdl.detection.kinds.polar import Profiles, ring_profile
from napari_rosecdl.detection.kinds.surroundings import Place, surroundings
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.engine.kernel import Bools, Floats


class Cutout(NamedTuple):
    canvas: Floats
    """`(C, h, w)`, with the event at its middle pixel."""
    centre: complex
    """Of the object's energy in the canvas, as column + i row."""
    radius: float
    profile: Profiles


def _middle(canvas: Floats, size: Size) -> tuple[slice, slice]:
    return centred(0, canvas.shape[1] // 2, canvas.shape[2] // 2, size).slices


def _outline(canvas: Floats, atom: Size, *, level: float = 0.25) -> Bools:
    """The strongest object within an atom around the canvas's middle, and other parts that lie mostly there.

    An outline runs at the share `level` of the object's peak: above the noise, and below its faint parts.
    """
    strength, window = magnitude(smooth(canvas, 1.0)), _middle(canvas, atom)
    labels, count = ndimage.label(strength > level * strength[window].max(), np.ones((3, 3)))
    kept = 2 * np.bincount(labels[window].ravel(), minlength=count + 1) > np.bincount(labels.ravel())
    kept[labels[window].flat[strength[window].argmax()]] = True
    kept[0] = False
    return kept[labels]


def _meets_edge(mask: Bools) -> bool:
    return bool(mask[[0, -1]].any() or mask[:, [0, -1]].any())


def _cut_out(canvas: Floats, mask: Bools) -> Iterator[Cutout]:
    """One, or none from a blank."""
    y, x = np.nonzero(mask)
    energy = np.square(canvas[:, y, x], dtype=float).sum(axis=0)
    if energy.any():
        centre = complex(np.average(x + 1j * y, weights=energy))
        radius, box = float(np.abs(x + 1j * y - centre).max()), np.s_[y.min() : y.max() + 1, x.min() : x.max() + 1]
        profile = ring_profile(canvas[:, *box] * mask[box], centre - complex(x.min(), y.min()), radius)
        yield Cutout(canvas, centre, radius, profile)


def disc_around(search: Search, place: Place, radius: float, *, reach: float = 1.3) -> Cutout:
    """The data out to `reach` times the radius of an event, with a soft edge. Cells have no outline to cut along."""
    half = int(np.ceil(reach * radius)) + 1
    distance = np.hypot(*np.ogrid[-half : half + 1, -half : half + 1])
    window = np.clip((half - distance) / (half - radius), 0, 1).astype(np.float32)
    canvas, centre = surroundings(search, place, window.shape).image * window, complex(half, half)
    return Cutout(canvas, centre, half, ring_profile(canvas, centre, half))


def _larger_than_atom(search: Search, place: Place, canvas: Floats, data: Floats) -> Iterator[Cutout]:
    """Such an object from the plain data, since in `canvas` its ends were taken for common patterns beside it."""
    atom = search.coder.dictionary.size
    window = _middle(data, atom)
    if np.square(data - canvas)[:, *window].sum() > np.square(canvas)[:, *window].sum():
        return  # Most of what is here is common, as in a lattice.
    mask = _outline(data, atom)
    if _meets_edge(mask):
        data = surroundings(search, place, (2 * data.shape[1], 2 * data.shape[2])).image
        mask = _outline(data, atom)
    if not _meets_edge(mask) and (mask.any(axis=1).sum() > atom[0] or mask.any(axis=0).sum() > atom[1]):
        yield from _cut_out(data, mask)


def cutouts(search: Search, place: Place, canvas: Floats) -> Iterator[Cutout]:
    """Views of an event's object, the most trusted first. `canvas` is the event `isolated`."""
    atom, near = search.coder.dictionary.size, surroundings(search, place, canvas.shape[1:])
    yield from _larger_than_atom(search, place, canvas, near.image)
    yield from _cut_out(canvas, _outline(canvas, atom))
    # A common pattern may lie on top of the rare one; the residual is then the clearer view.
    residual = near.residual
    yield from _cut_out(residual, _outline(residual, atom))
