"""Turn a `Dataset` into a napari layer that remembers where it came from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils.transforms import Affine

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.state.overviews import Filling, pyramid, signal_overview
from napari_rosecdl.io.catalogue import dataset_of
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.pictures import Limits, as_floats, limits_of
from napari_rosecdl.review.recipe import Source
from napari_rosecdl.review.review import Review

LayerData = tuple[Any, dict[str, Any], str]
ORIGIN_KEY = "rosecdl_origin"
# napari's own reader gets the pixels of these right, though it drops their axes and pixel size.
_SOUND_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".png", ".jpg", ".jpeg", ".npy", ".zarr")
_MISREAD_SUFFIXES = (".fits", ".fit", ".fts", ".fz")
_CONTRAST_SAMPLE_SIDE = 1024
# A few bright stars or hot pixels would otherwise leave the rest of the image black.
_CLIPPED_PERCENT = 0.1


@dataclass(frozen=True, eq=False)
class Origin:
    dataset: Dataset
    sources: tuple[Source, ...]
    layer_axes: str
    """One letter per dimension of the layer. A signal's layer is a picture of it, so "YX"."""
    shown: Any
    """The array that the layer was given. Once the layer holds another, it is no longer the file's data."""
    fill_overview: Filling | None = None

    def __deepcopy__(self, memo: object) -> Origin:
        # napari copies the metadata of a layer that is duplicated.
        return self

    @property
    def is_signal(self) -> bool:
        return "Y" not in self.dataset.axes


def finest_level(layer: Layer) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def origin_of(layer: Layer, *, ask_file: bool = True) -> Origin | None:
    if ask_file and ORIGIN_KEY not in layer.metadata and layer.source.reader_plugin == "napari" and layer.source.path:
        layer.metadata[ORIGIN_KEY] = _origin_in_file(layer)
    origin = layer.metadata.get(ORIGIN_KEY)
    return origin if origin is not None and origin.shown.shape == finest_level(layer).shape else None


def is_signal(layer: Layer) -> bool:
    """Whether the layer is the picture of a signal."""
    origin = origin_of(layer, ask_file=False)
    return origin is not None and origin.is_signal


def is_misread(layer: Layer) -> bool:
    return layer.source.reader_plugin == "napari" and str(layer.source.path).lower().endswith(_MISREAD_SUFFIXES)


def layer_data(dataset: Dataset, sources: tuple[Source, ...] = ()) -> LayerData:
    """The arguments of an image layer, in the form that readers and samples return."""
    settings: dict[str, Any] = {"name": dataset.name or "data"}
    if "Y" in dataset.axes:
        levels, axes, is_rgb = _displayed(dataset)
        levels, fill_overview = pyramid(levels, len(axes) - 2)
        calibration = dict(zip(dataset.axes, zip(dataset.scale, dataset.units, strict=True), strict=True))
        settings |= {
            "rgb": is_rgb,
            "scale": [calibration[axis][0] for axis in axes],
            "units": [_known_unit(calibration[axis][1]) for axis in axes],
            "axis_labels": list(axes.lower()),
        }
        if not is_rgb:
            settings["contrast_limits"] = _contrast_limits(levels[0], axes)
    else:
        levels, axes, fill_overview = [signal_overview(dataset)], "YX", None
        settings |= {"rgb": True, "interpolation2d": "linear"}
    origin = Origin(dataset, sources or (Source.of(dataset),), axes, levels[0], fill_overview)
    settings |= {"multiscale": len(levels) > 1, "metadata": {ORIGIN_KEY: origin}}
    return levels if len(levels) > 1 else levels[0], settings, "image"


def review_layer(review: Review, name: str = "") -> LayerData:
    """The layer of a review's data, which is blank if the data is gone."""
    import dask.array as da

    run = review.run
    dataset = dataset_of(run)
    data = da.zeros(run.shape, dtype="uint8") if run.data is None else run.data
    return layer_data(replace(dataset, data=data, name=dataset.name or name), run.recipe.sources)


def _displayed(dataset: Dataset) -> tuple[list[Any], str, bool]:
    """The levels in the order of axes that napari shows: rows and columns last, but for colours."""
    data = dataset.data
    is_rgb = dataset.axes.endswith("YXC") and data.shape[-1] in (3, 4) and data.dtype.kind == "u"
    axes = "".join(axis for axis in dataset.axes if axis not in ("YXC" if is_rgb else "YX")) + "YX"
    order = [dataset.axes.index(axis) for axis in axes + "C" * is_rgb]
    levels = [data, *dataset.levels]
    if order != sorted(order):
        import dask.array as da

        levels = [(level if isinstance(level, np.ndarray) else da.asarray(level)).transpose(order) for level in levels]
    return levels, axes, is_rgb


def _contrast_limits(data: Any, axes: str) -> Limits:
    reach = _CONTRAST_SAMPLE_SIDE // 2
    middle = tuple(
        slice(max(side // 2 - reach, 0), side // 2 + reach) if axis in "YX" else side // 2
        for axis, side in zip(axes, data.shape, strict=True)
    )
    return limits_of(as_floats(data[middle]), _CLIPPED_PERCENT)


def _known_unit(unit: str) -> str:
    """napari refuses a layer whose unit it cannot parse."""
    try:
        Affine(ndim=1, units=[unit or "pixel"])
    # Its parser raises many kinds of exception.
    except Exception:
        return "pixel"
    return unit or "pixel"


def _origin_in_file(layer: Layer) -> Origin | None:
    """What the file of a layer that napari's own reader opened says about it."""
    from napari_rosecdl.io.reading import read

    path = str(layer.source.path).rstrip("/\\")
    if not path.lower().endswith(_SOUND_SUFFIXES):
        return None
    try:
        dataset = read(path)
    except RoseCDLError:
        return None
    shown, is_rgb = finest_level(layer), getattr(layer, "rgb", False)
    if dataset.data.shape != shown.shape or "Y" not in dataset.axes or (is_rgb and dataset.axes[-1] != "C"):
        return None
    return Origin(replace(dataset, data=shown), (Source(path=dataset.path),), dataset.axes[: layer.ndim], shown)
