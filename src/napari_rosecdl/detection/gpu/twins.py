"""What the CPU's kernels do, in torch. None waits for the device: which pixels are valid is known on the host."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import conv2d, pad

from napari_rosecdl.detection.arrays import filters, lines, quantiles, scatter
from napari_rosecdl.detection.arrays.box import Size, cuts
from napari_rosecdl.detection.arrays.filters import Pair
from napari_rosecdl.detection.cues import cue, texture
from napari_rosecdl.detection.gpu.resident import Resident
from napari_rosecdl.detection.prepare import background
from napari_rosecdl.engine.fista import correlate
from napari_rosecdl.engine.kernel import Bools, Float, Floats, Ints

FRACTION_BITS = 32
"""Shares of a count are whole numbers over 2 to this power, as MPS has no float64."""


def twin_of(function: Any) -> Any:
    return function.register(Resident)


@twin_of(filters.smooth)
def _smooth(image: Resident, sigma: float, step: int = 1) -> Resident:
    maps = image.tensor.reshape(1, -1, *image.shape[-2:])
    count, taps = maps.shape[1], image.beside(filters.gaussian(sigma))
    across = taps.repeat(count, 1, 1, 1)
    if image.shape[-2] > 1:
        maps = conv2d(maps, across.view(count, 1, -1, 1), None, (step, 1), (len(taps) // 2, 0), groups=count)
    maps = conv2d(maps, across, None, (1, step), (0, len(taps) // 2), groups=count)
    return Resident(maps.reshape(*image.tensor.shape[:-2], *maps.shape[-2:]))


@twin_of(filters.interpolated)
def _interpolated(
    coarse: Resident, shape: tuple[int, ...], start: Pair, pace: Pair, *, extrapolates: bool, base: Any = None
) -> Resident:
    values = coarse.tensor
    for axis in (-1, -2):
        count, at = values.shape[axis], start[axis] + pace[axis] * np.arange(shape[axis])
        cell = np.clip(at.astype(np.int32), 0, count - 1 - extrapolates * (count > 1))
        before, after = (values.index_select(axis, coarse.beside(x)) for x in (cell, np.minimum(cell + 1, count - 1)))
        values = before + (after - before) * coarse.beside((at - cell).reshape(-1, *[1] * (-1 - axis)))
    return Resident(values if base is None else values + base.tensor)


@twin_of(filters.filtered)
def _filtered(image: Resident, taps: Floats) -> Resident:
    padded = pad(image.tensor, [n for side in taps.shape[::-1] for n in (side // 2, (side - 1) // 2)])
    return Resident(correlate(padded[:, None], image.beside(taps)[None, None])[:, 0])


@twin_of(filters.squared_magnitude)
def _squared_magnitude(image: Resident) -> Resident:
    return Resident(image.tensor.square().sum(dim=1))


@twin_of(lines.along_lines)
def _along_lines(image: Resident, outside: float) -> Resident:
    sums = [pad(image.tensor, [lines.REACH] * 4, value=outside)]
    for plan, count in zip(lines.doublings().tolist(), lines.DIRECTIONS, strict=True):
        # What wraps around stays in the margin.
        halves = (
            (sums[shorter].roll((-y, -x), (1, 2)), sums[shorter].roll((-other_y, -other_x), (1, 2)))
            for shorter, y, x, other_y, other_x in plan[:count]
        )
        sums = [torch.minimum(*pair) if count == lines.DIRECTIONS[-1] else torch.add(*pair) for pair in halves]
    inner = slice(lines.REACH, -lines.REACH)
    return Resident(torch.stack(sums).amax(dim=0)[:, inner, inner] / 2 ** (len(lines.DIRECTIONS) - 1))


@twin_of(quantiles.median)
def _median(values: Resident, axis: int) -> Resident:
    ordered = values.tensor.movedim(axis + 1, -1).sort().values
    return Resident((ordered[..., (ordered.shape[-1] - 1) // 2] + ordered[..., ordered.shape[-1] // 2]) / 2)


@twin_of(scatter.quantile_where)
def _quantile_where(image: Resident, valid: Resident, share: float) -> Resident:
    values, is_valid = image.tensor.flatten(1), valid.tensor.flatten(1)
    met = (is_valid | ~is_valid.any(dim=1, keepdim=True)).cumsum(dim=1)
    count, first = met[:, -1:], image.beside(np.arange(scatter.POOLED))
    shares = image.beside((scatter.golden_shares(scatter.POOLED) * 2**FRACTION_BITS).astype(np.int64))
    chosen = torch.where(count > scatter.POOLED, shares * count // 2**FRACTION_BITS, first)
    places = torch.searchsorted(met, chosen + 1).clamp(max=values.shape[1] - 1).expand(len(values), -1)
    ordered = values.gather(1, places).masked_fill(first >= count, torch.inf).sort().values
    rank = (share * (count.clamp(max=scatter.POOLED) - 1)).expand(len(values), -1)
    low, high = (ordered.gather(1, rounded.long()) for rounded in (rank.floor(), rank.ceil()))
    return Resident(torch.lerp(low, high, rank.frac())[:, 0])


@twin_of(background.block_levels)
def _block_levels(image: Any, valid: Bools, block: Size) -> Floats:
    rows, columns = (np.array(cuts(side, step)) for side, step in zip(valid.shape, block, strict=True))
    y, x = _drawn(rows, background.DOWN)[:, None], _drawn(columns, background.ACROSS)
    counts = (is_valid := valid[y, x]).sum(axis=2)
    ordered = image[:, y, x].tensor.masked_fill(image.beside(~is_valid), float(background.HUGE)).sort().values
    rank, (i, j) = (background.CLIP * counts).astype(np.int64), np.indices(counts.shape, sparse=True)
    low, high = (Resident(ordered)[:, i, j, n].tensor for n in (rank, np.maximum(counts - 1 - rank, 0)))
    is_unknown = image.beside(counts < background.LEAST_VALID * background.QUANTILE_SAMPLES)
    low, high = low.masked_fill(is_unknown, 0), high.masked_fill(is_unknown, 0)
    middle, half = (low + high) / 2, (high - low) / 2

    of_row, of_column = (np.repeat(np.arange(len(edges) - 1), np.diff(edges)) for edges in (rows, columns))
    centre, reach = Resident(torch.stack([middle, half], 1))[..., of_row, :][..., of_column].tensor.unbind(1)
    offset = image.tensor - centre
    terms = torch.stack([offset.clamp(-reach, reach), (offset.abs() <= reach).float()])
    pull, inside = _block_sums(terms if valid.all() else terms * image.beside(valid), rows, columns, image)
    levels: Any = Resident(middle + (pull / inside.clamp(min=1)).clamp(-2 * half, 2 * half))
    return background.with_neighbours(levels, counts, image, valid)


def _drawn(edges: Ints, shares: NDArray[Any]) -> Ints:
    return edges[:-1, None] + (shares * np.diff(edges)[:, None]).astype(np.int64)


def _block_sums(terms: Tensor, rows: Ints, columns: Ints, beside: Resident) -> Tensor:
    for edges in (columns, rows):
        terms = pad(terms.cumsum(dim=-1), (1, 0)).index_select(-1, beside.beside(edges)).diff().mT
    return terms


@twin_of(cue.add_softened)
def _add_softened(total: Resident, deviations: Resident, above: Float, below: Float = 0.0) -> Resident:
    softened = (deviations.tensor.square() + cue.KNEE**2).sqrt() - cue.KNEE
    part = torch.where(deviations.tensor > 0, float(above) * softened, float(below) * softened)
    total.tensor += part
    return Resident(part)


@twin_of(texture.gradient_products)
def _gradient_products(image: Resident, weight: Resident) -> Resident:
    mean, inside = image.tensor / weight.tensor.clamp(min=1e-6), weight.tensor[:, 1:-1, 1:-1] > texture.INSIDE
    down, across = (mean[:, 2:, 1:-1] - mean[:, :-2, 1:-1]) * inside, (mean[:, 1:-1, 2:] - mean[:, 1:-1, :-2]) * inside
    products = mean.new_zeros(len(mean), 3, *image.shape)
    products[..., 1:-1, 1:-1] = torch.stack([down * down, across * across, down * across], 1)
    return Resident(products)
