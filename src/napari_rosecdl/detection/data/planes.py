"""Any array, whatever its axes and wherever it is stored, as a stack of planes `(C, H, W)`."""

from __future__ import annotations

import math
import sys
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.box import Box, Size, centred
from napari_rosecdl.detection.data.axes import resolve_axes, stack_axes
from napari_rosecdl.detection.data.margin import blank_margin, data_bar_notes, data_bar_rows, fill_value
from napari_rosecdl.detection.data.missing import Range, bridged, dropouts, fill_values
from napari_rosecdl.detection.limits import LEAST_SIDE, MAX_CHANNELS
from napari_rosecdl.detection.tuning import Tuning
from napari_rosecdl.engine.kernel import Bools
from napari_rosecdl.errors import UNREADABLE, RoseCDLError

ALPHA_NOTE = (
    "The fourth channel was taken for alpha, and the pixels at which it is zero were left out. "
    'If it is a stain, put the channels first, as "CYX".'
)
Offset = Callable[[Box], NDArray[Any]]
"""What an instrument has added in a box of one plane: `(C, h, w)`, or 1 for a side along which it is the same."""


def as_array(data: Any, what: str) -> Any:
    if hasattr(data, "detach"):
        return data.detach().cpu().numpy()
    if hasattr(data, "dims") and hasattr(data, "data"):
        return data.data
    if hasattr(data, "shape") and hasattr(data, "dtype") and not hasattr(data, "iloc"):
        return data
    try:
        return np.asarray(data)
    except ValueError as error:
        raise RoseCDLError(f"The {what} is not an array: its rows differ in length. Give one array.") from error


def is_dask(data: Any) -> bool:
    # Another thread may be halfway through importing it.
    return isinstance(data, getattr(sys.modules.get("dask.array"), "Array", ()))


@dataclass(frozen=True)
class _Deferred:
    """A slice of a stored array, such as Zarr's, that the thread or worker which needs it will read."""

    stored: Any
    key: tuple[slice, ...]

    @classmethod
    def of(cls, data: Any, key: tuple[slice, ...]) -> _Deferred:
        outer = data.key if isinstance(data, _Deferred) else tuple(slice(0, size) for size in data.shape)
        spans = [range(whole.start, whole.stop)[part] for whole, part in zip(outer, key, strict=True)]
        return cls(data.stored if isinstance(data, _Deferred) else data, tuple(slice(s.start, s.stop) for s in spans))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(side.stop - side.start for side in self.key)


def load(piece: Any) -> NDArray[Any]:
    """A slice of any array, in memory. The caller is already one of several threads or workers."""
    try:
        if isinstance(piece, _Deferred):
            return np.asanyarray(piece.stored[piece.key])
        return np.asanyarray(piece.compute(scheduler="synchronous") if is_dask(piece) else piece)
    except Exception as error:
        error.add_note(UNREADABLE)
        raise


class Stored(NamedTuple):
    """A box as it is stored, `(C, h, w)`."""

    values: NDArray[Any]
    is_there: Bools
    fills: tuple[float, ...]
    """The fill values that were met."""

    def checksum(self) -> int:
        return zlib.crc32(np.ascontiguousarray(self.values).data, zlib.crc32(np.packbits(self.is_there).data))


@dataclass(frozen=True, eq=False)
class Planes:
    data: Any
    axes: str
    region: Any = None
    tuning: Tuning = Tuning()  # noqa: RUF009, since it is a tuple
    has_alpha: bool = False
    fill: NDArray[Any] | None = None
    """The value, per channel, of a blank margin."""
    bar_rows: tuple[int, int] = (0, 0)
    """How many rows at the top and at the bottom are an instrument's data bar."""
    usual: Range | None = None
    """Fill values lie far outside it."""
    ignored: tuple[int, ...] = ()
    """The channels that read as 0."""
    dropping_out: tuple[int, ...] = ()
    """The channels that are missing where they stand still."""
    is_bridged: bool = False
    """Whether a signal's short gaps are filled."""
    offsets: tuple[tuple[Offset, ...], ...] = ()
    """For each plane, if there are any."""
    corner: Size = (0, 0)
    """Of a cut, in its plane."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: Any, axes: str | None, region: Any = None) -> Planes:
        data = as_array(data, "data")
        planes = cls(data, resolve_axes(data.shape, axes), None if region is None else as_array(region, "region"))
        planes._check()
        bare = replace(planes, region=None)
        opaque = bare._opaque_share()
        bare = replace(bare, has_alpha=opaque > 0)
        probe = (lambda box: bare.read(box)[0], bare.whole(0))
        fill, bar_rows = fill_value(*probe, bare.ndim), data_bar_rows(*probe)
        notes = data_bar_notes(bar_rows) + (ALPHA_NOTE,) * (0 < opaque < 1)
        return replace(planes, has_alpha=bare.has_alpha, fill=fill, bar_rows=bar_rows, notes=notes)

    def _check(self) -> None:
        shape = tuple(self.data.shape)
        if np.dtype(self.data.dtype).kind not in "biuf":
            raise RoseCDLError(f"Data of type {self.data.dtype} cannot be analysed. Convert it to real numbers.")
        if 0 in shape:
            raise RoseCDLError(f"The data is empty: its shape is {shape}. Choose an image or a signal with values.")
        if min(self.sides) < LEAST_SIDE:
            hint = ' If it is a signal with channels, say so with axes="CX" or "XC".' * ("Y" in self.axes)
            raise RoseCDLError(
                f"Data of shape {shape} is too small for a pattern to repeat in. "
                f"Use at least {LEAST_SIDE} samples along each side.{hint}"
            )
        if self.channels > MAX_CHANNELS:
            raise RoseCDLError(
                f'Axes "{self.axes}" give {self.channels} channels, and the limit is {MAX_CHANNELS}. '
                "Check the axes, or choose fewer channels."
            )
        if self.region is not None and tuple(self.region.shape) != self.sizes(self._region_axes):
            raise RoseCDLError(
                f"A region of shape {tuple(self.region.shape)} does not fit the data. "
                f"Give a boolean array of shape {self.sizes(self.map_axes)}."
            )

    def _opaque_share(self) -> float:
        """Of the middle of the image, if the last of four trailing channels is opacity, and otherwise 0.

        Opacity is mostly zero or full. So is a sparse stain, but that leaves most of a picture at zero, where opacity
        would hide a small part of it, or a blank background.
        """
        if not self.axes.endswith("YXC") or self.data.shape[-1] != 4:
            return 0.0
        (*colours, alpha), valid = self.read(self.middle(0, 512))
        opaque, clear = (alpha == alpha.max()) & (alpha > 0), alpha == 0
        hidden = clear & valid
        hides_picture = hidden.mean() > 0.5 and any(x[hidden].min() < x[hidden].max() for x in colours)
        is_alpha = opaque.mean() > 0.1 and (opaque | clear).mean() > 0.8 and not hides_picture
        return float(1 - clear.mean()) if is_alpha else 0.0

    def sizes(self, axes: str) -> tuple[int, ...]:
        return tuple(int(self.data.shape[self.axes.index(axis)]) if axis in self.axes else 1 for axis in axes)

    @property
    def map_axes(self) -> str:
        """The axes of the score, and the position columns of the tables."""
        return self.axes.replace("C", "")

    @property
    def convolved_axes(self) -> str:
        return "".join(axis for axis in self.axes if axis in "YX")

    @property
    def _region_axes(self) -> str:
        return self.map_axes if self.region.ndim == len(self.map_axes) else self.convolved_axes

    @property
    def ndim(self) -> int:
        """The number of convolved axes."""
        return sum(axis in self.axes for axis in "YX")

    @property
    def sides(self) -> tuple[int, ...]:
        return self.shape[-self.ndim :]

    @property
    def is_lazy(self) -> bool:
        return not isinstance(self.data, np.ndarray) or isinstance(self.data, np.memmap)

    @property
    def shape(self) -> Size:
        rows, columns = self.sizes("YX")
        return rows, columns

    @property
    def channels(self) -> int:
        return self.sizes("C")[0] - self.has_alpha

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return self.sizes(stack_axes(self.axes))

    def __len__(self) -> int:
        return math.prod(self.stack_shape)

    def whole(self, plane: int) -> Box:
        return Box(plane, 0, self.shape[0], 0, self.shape[1])

    def middle(self, plane: int, side: int) -> Box:
        return centred(plane, self.shape[0] // 2, self.shape[1] // 2, (side, side)).clipped(self.whole(plane))

    def key(self, box: Box, axes: str) -> tuple[slice, ...]:
        """The slices that cut `box` from an array with these axes, keeping every dimension."""
        stack = zip(stack_axes(self.axes), map(int, np.unravel_index(box.plane, self.stack_shape)), strict=True)
        slices = {axis: slice(at, at + 1) for axis, at in stack}
        slices |= {"C": slice(None), "Y": slice(box.top, box.bottom), "X": slice(box.left, box.right)}
        return tuple(slices[axis] for axis in axes)

    def chunked(self, cores: Sequence[Box], axes: str) -> tuple[list[tuple[int, ...]], tuple[tuple[int, ...], ...]]:
        """As dask has them: the block of each of the boxes that cover the data, and the chunks along `axes`."""
        starts = np.array([[side.start or 0 for side in self.key(core, axes)] for core in cores])
        edges, blocks = zip(*(np.unique(along, return_inverse=True) for along in starts.T), strict=True)
        chunks = (np.diff(along, append=size).tolist() for along, size in zip(edges, self.sizes(axes), strict=True))
        return [*map(tuple, np.transpose(blocks).tolist())], tuple(map(tuple, chunks))

    def cut(self, box: Box) -> Planes:
        """The box as data of its own. Lazy data stays lazy."""
        if len(self) == 1 and box.shape == self.shape and is_dask(self.data):
            return self
        region = None if self.region is None else self.region[self.key(box, self._region_axes)]
        key = self.key(box, self.axes)
        is_view = isinstance(self.data, np.ndarray) or is_dask(self.data)
        bar_rows = max(0, self.bar_rows[0] - box.top), max(0, self.bar_rows[1] - (self.shape[0] - box.bottom))
        data = self.data[key] if is_view else _Deferred.of(self.data, key)
        offsets, corner = self.offsets[box.plane : box.plane + 1], (self.corner[0] + box.top, self.corner[1] + box.left)
        return replace(self, data=data, region=region, bar_rows=bar_rows, offsets=offsets, corner=corner)

    def portable(self) -> Planes:
        """Without the parts of a dask graph that make other tiles."""
        if not hasattr(self.data, "dask"):
            return self
        import dask

        return replace(self, data=dask.optimize(self.data)[0])  # type: ignore[attr-defined]

    def region_holds_any(self, box: Box) -> bool:
        return self.region is None or bool(load(self.region[self.key(box, self._region_axes)]).any())

    def fills(self, values: NDArray[Any]) -> list[tuple[int, Any]]:
        return [] if self.usual is None else fill_values(values, self.usual)

    def stored(self, box: Box) -> Stored:
        part = self.cut(box)
        if not self.region_holds_any(box):
            shape = self.channels, *box.shape
            return Stored(np.zeros(shape, np.float32), np.zeros(shape, bool), ())
        loaded = load(part.data)
        values = to_plane(np.ma.getdata(loaded), self.axes)
        is_there = np.isfinite(values) if values.dtype.kind == "f" else np.ones(values.shape, bool)
        is_there[:, : part.bar_rows[0]] = is_there[:, max(0, box.shape[0] - part.bar_rows[1]) :] = False
        if np.ma.is_masked(loaded):
            is_there &= ~to_plane(np.ma.getmaskarray(loaded), self.axes)
        if self.has_alpha:
            values, is_there = values[:3], is_there[:3] & is_there[3] & (values[3] > 0)
        if self.fill is not None:
            is_there &= ~blank_margin(values, self.fill, self.ndim)
        if part.region is not None:
            is_there &= to_plane(load(part.region), self._region_axes) != 0
        fills = [(c, value) for c, value in self.fills(values) if (is_there[c] & (values[c] == value)).any()]
        for channel, value in fills:
            is_there[channel] &= values[channel] != value
        for channel in self.dropping_out:
            is_there[channel] &= ~dropouts(values[channel, 0])
        return Stored(values, is_there, tuple(float(value) for _, value in fills))

    def cleaned(self, box: Box, stored: Stored) -> tuple[NDArray[Any], Bools]:
        values, is_there, _ = stored
        if self.offsets:
            inside = Box(0, *np.add(box[1:], np.repeat(self.corner, 2)).tolist())
            added = sum(offset(inside) for offset in self.offsets[box.plane])
            values = np.subtract(values, added, dtype=np.result_type(values.dtype, np.float32))
        if self.is_bridged:
            values, is_there = bridged(values, is_there)
        if self.ignored:
            values, is_there = values.copy(), np.delete(is_there, self.ignored, axis=0)
            values[self.ignored, :] = 0
        return values, np.ascontiguousarray(is_there.all(axis=0) if len(is_there) > 1 else is_there[0])

    def read(self, box: Box) -> tuple[NDArray[Any], Bools]:
        """Values `(C, h, w)` without their artefacts, and where none is missing. Clean ones keep their type."""
        return self.cleaned(box, self.stored(box))

    def taken_off(self, box: Box) -> NDArray[Any] | float:
        """What `read` leaves out, and a picture of the data needs again."""
        if not self.offsets and not self.ignored:
            return 0.0
        stored = self.stored(box)
        cleaned, _ = self.cleaned(box, stored)
        return np.subtract(stored.values, cleaned, out=np.zeros(cleaned.shape), where=stored.is_there)


def to_plane(piece: NDArray[Any], axes: str) -> NDArray[Any]:
    order = [axes.index(axis) for axis in stack_axes(axes) + "CYX" if axis in axes]
    return np.asarray(piece).transpose(order).reshape([piece.shape[axes.index(a)] if a in axes else 1 for a in "CYX"])


def from_plane(plane: NDArray[Any], axes: str) -> NDArray[Any]:
    """A plane `(C, h, w)` or `(h, w)` laid out along `axes`, with length 1 along those of the stack."""
    inner = [axis for axis in "CYX" if axis in axes]
    stack = stack_axes(axes)
    sizes = dict(zip("CYX"[-plane.ndim :], plane.shape, strict=True))
    shaped = plane.reshape([1] * len(stack) + [sizes[axis] for axis in inner])
    return shaped.transpose([[*stack, *inner].index(axis) for axis in axes])
