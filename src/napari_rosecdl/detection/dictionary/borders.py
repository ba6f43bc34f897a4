"""Patterns that the data's edge, or a hole in it, cuts short. Images here are padded by an atom less one pixel."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress

import numpy as np

from napari_rosecdl.detection.arrays.box import Box, Edges, Size, pieces
from napari_rosecdl.engine.compiling import needed_after_solver
from napari_rosecdl.engine.correlation import Correlator, correlate
from napari_rosecdl.engine.kernel import Bools, Floats, Ints, kernel
from napari_rosecdl.engine.lanes import LANES, load, repeated, store, total
from napari_rosecdl.engine.peaks import peaks
from napari_rosecdl.engine.sparse import Occurrences, inner_products, synthesize

LEAST_VISIBLE = 0.02
"""Of an atom's energy. Less than this cannot say which atom it is."""


def _borders(known: Bools, atoms: Floats, edges: Edges) -> Iterator[tuple[Box, Box, Correlator, Floats]]:
    """Each piece of missing data, a box around it, the box's correlator, and 1 / the norm of each visible part."""
    height, width = size = atoms.shape[2], atoms.shape[3]
    whole, energies = Box(0, 0, known.shape[0], 0, known.shape[1]), np.square(atoms).sum(axis=1, keepdims=True)
    for piece in _border_pieces(known, size, edges):
        box = piece.grown(height - 1 + height // 2, width - 1 + width // 2).clipped(whole)
        seen = known[box.slices]
        if seen.any() and box.shape[0] >= height and box.shape[1] >= width:
            visible = correlate(seen[None].astype(np.float32), energies)
            weight = (visible > LEAST_VISIBLE) / np.sqrt(np.maximum(visible, LEAST_VISIBLE))
            yield piece, box, Correlator(atoms, box.shape), weight


def complete(image: Floats, known: Bools, atoms: Floats, lam: float, edges: Edges, *, rounds: int = 3) -> None:
    """Fill the missing pixels beside the data with the rest of the objects that they cut.

    Matching pursuit on the visible parts: the solver would take the missing parts for zeros. Each of the `rounds`
    refits all that were found, since the tail of a whole pattern can pass for the start of a cut one.
    """
    for piece, box, correlator, weight in _borders(known, atoms, edges):
        seen = known[box.slices]
        residual, found = image[:, *box.slices] * seen, Occurrences.none()
        for _ in range(rounds):
            match = correlator(residual) * weight
            index = peaks(match, lam * LEAST_VISIBLE**0.5, atoms.shape[2] // 2, atoms.shape[3] // 2)
            index = index[(match * weight)[tuple(index.T)] > lam]
            if not len(index):
                break
            found = Occurrences.join([found, Occurrences(index, np.zeros(len(index), np.float32))])
            _descend(residual, seen.astype(np.float32), atoms, *found, weight[tuple(found.index.T)] ** -2)
        filling = synthesize(found.where(found.amplitude > lam), atoms, residual.shape)
        inner = piece.within(box)
        np.copyto(image[:, *piece.slices], filling[:, *inner], where=~seen[inner])


def extend(
    residual: Floats, known: Bools, atoms: Floats, lam: float, edges: Edges, *, cut: float = 1.05, spacing: int = 8
) -> Occurrences:
    """Activations that carry a lattice or a texture on past the border, where the solver saw it end. To be refitted.

    An atom is cut if its visible part has a norm under 1 / `cut`: it has then lost a tenth of its energy. The
    activations lie at least 1 / `spacing` of an atom apart: one on each site of a lattice.
    """
    found = []
    for _, box, correlator, weight in _borders(known, atoms, edges):
        match = correlator(residual[:, *box.slices] * known[box.slices]) * weight * (weight > cut)
        index = peaks(match, lam * LEAST_VISIBLE**0.5, atoms.shape[2] // spacing, atoms.shape[3] // spacing)
        found.append(Occurrences(index, np.zeros(len(index), np.float32)).moved(box.top, box.left))
    return Occurrences.join(found)


def _border_pieces(known: Bools, size: Size, edges: Edges) -> list[Box]:
    """Boxes that cover the missing pixels: the padding, then any holes."""
    (rows, columns), (height, width) = (size[0] - 1, size[1] - 1), known.shape
    strips = [
        Box(0, 0, rows, 0, width),
        Box(0, height - rows, height, 0, width),
        Box(0, rows, height - rows, 0, columns),
        Box(0, rows, height - rows, width - columns, width),
    ]
    strips = list(compress(strips, edges))
    inner = Box(0, rows, height - rows, columns, width - columns)
    if not known[inner.slices].all():
        step = max(256, 4096 // height, 4 * max(size))  # a piece of few rows is longer
        strips += [piece for piece in pieces(inner, (step, step)) if not known[piece.slices].all()]
    return [strip for strip in strips if min(strip.shape) > 0]


@needed_after_solver("f4[:, :, ::1], f4[:, ::1], f4[:, :, :, ::1], i8[:, ::1], f4[::1], f4[::1]")
@kernel
def _descend(residual: Floats, weight: Floats, atoms: Floats, index: Ints, amplitude: Floats, visible: Floats) -> None:
    """Eight sweeps of coordinate descent on the amplitudes, over the pixels that have weight."""
    _, channels, height, width = atoms.shape
    for _ in range(8):
        for n in range(len(index)):
            k, top, left, slope = index[n, 0], index[n, 1], index[n, 2], repeated(0)
            for c in range(channels):
                for y in range(height):
                    for x in range(0, width, LANES):
                        at, count = (c, top + y, left + x), width - x
                        slope += load(residual, at, count) * load(atoms, (k, c, y, x), count)
            change = total(slope) / visible[n]
            change = change if change > -amplitude[n] else -amplitude[n]
            amplitude[n] += change
            for c in range(channels if change != 0 else 0):
                for y in range(height):
                    for x in range(0, width, LANES):
                        at, count = (c, top + y, left + x), width - x
                        seen = load(atoms, (k, c, y, x), count) * load(weight, (top + y, left + x), count)
                        store(residual, at, count, load(residual, at, count) - repeated(change) * seen)


def refit_cut(residual: Floats, known: Bools, atoms: Floats, codes: Occurrences, edges: Edges) -> None:
    """Fit the amplitudes of the cut occurrences to the known pixels alone."""
    rows, columns = atoms.shape[2] - 1, atoms.shape[3] - 1
    _, y, x = codes.index.T
    beyond = (y < rows, y >= known.shape[0] - 2 * rows, x < columns, x >= known.shape[1] - 2 * columns)
    is_cut = np.any([np.zeros(len(y), bool), *compress(beyond, edges)], axis=0)
    has_holes = not known[rows : known.shape[0] - rows, columns : known.shape[1] - columns].all()
    weight, chosen = known.astype(np.float32), np.arange(len(y)) if has_holes else np.flatnonzero(is_cut)
    visible = inner_products(weight[None], np.square(atoms).sum(axis=1, keepdims=True), codes.index[chosen])
    chosen, visible = chosen[visible < 1 - 1e-4], visible[visible < 1 - 1e-4]
    index, amplitude = codes.where(chosen)
    _descend(residual * weight, weight, atoms, index, amplitude, np.maximum(visible, np.float32(LEAST_VISIBLE)))
    codes.amplitude[chosen] = amplitude
