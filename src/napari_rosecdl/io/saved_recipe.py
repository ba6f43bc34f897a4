"""A review's recipe as JSON fields and plain arrays."""

from __future__ import annotations

from dataclasses import asdict
from math import prod
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.io.archive import Arrays
from napari_rosecdl.review.recipe import Recipe, Source
from napari_rosecdl.review.regions import PackedRegion, pack

if TYPE_CHECKING:
    from napari_rosecdl.detection.lessons.lesson import Lesson

_REGIONS = ("region", "learn_region")


def encode_recipe(recipe: Recipe) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    fields: dict[str, Any] = {
        "sources": [_encode_source(source) for source in recipe.sources],
        "reference": [_encode_source(source) for source in recipe.reference],
        "controls": [_encode_source(source) for source in recipe.controls],
        "reference_axes": recipe.reference_axes,
        "model_path": _plain(recipe.model_path),
        "settings": {key: _plain(value) for key, value in recipe.settings.items()},
        "is_model_unknown": recipe.is_model_unknown,
        "has_labels": recipe.has_labels,
        "normal_positions": _plain(recipe.normal_positions),
        "residual_threshold": recipe.residual_threshold,
    }
    arrays: dict[str, NDArray[Any]] = {}
    for name in _REGIONS:
        if (region := getattr(recipe, name)) is not None:
            packed = pack(region)
            fields[name], arrays[name] = {"shape": packed.shape, "box": packed.box}, packed.runs
    if recipe.lesson is not None:
        fields["lesson"], own = recipe.lesson.to_state()
        arrays |= {f"lesson/{name}": array for name, array in own.items()}
    return fields, arrays


def decode_recipe(fields: dict[str, Any], arrays: Arrays) -> Recipe:
    region, learn_region = (_decode_region(fields[name], arrays[name]) if name in fields else None for name in _REGIONS)
    axes, threshold = fields["reference_axes"], fields["residual_threshold"]
    return Recipe(
        sources=tuple(map(_decode_source, fields["sources"])),
        region=region,
        learn_region=learn_region,
        reference=tuple(map(_decode_source, fields["reference"])),
        controls=tuple(map(_decode_source, fields.get("controls", ()))),
        reference_axes=None if axes is None else str(axes),
        model_path=_path(fields["model_path"]),
        settings={key: tuple(value) if isinstance(value, list) else value for key, value in fields["settings"].items()},
        is_model_unknown=bool(fields["is_model_unknown"]),
        has_labels=fields.get("has_labels") is True,
        normal_positions=tuple(tuple(map(int, position)) for position in fields["normal_positions"]),
        residual_threshold=None if threshold is None else float(threshold),
        lesson=_decode_lesson(fields["lesson"], arrays) if "lesson" in fields else None,
    )


def _decode_lesson(fields: dict[str, Any], arrays: Arrays) -> Lesson:
    from napari_rosecdl.detection.lessons.lesson import Lesson  # brings numba, as the review's model does

    return Lesson.from_state(
        fields, {name.removeprefix("lesson/"): x for name, x in arrays.items() if "lesson/" in name}
    )


def _encode_source(source: Source) -> dict[str, Any]:
    return {key: _plain(value) for key, value in asdict(source).items()}


def _decode_source(fields: dict[str, Any]) -> Source:
    return Source(
        path=_path(fields["path"]),
        sample=str(fields["sample"]),
        review=_path(fields["review"]),
        layer=str(fields["layer"]),
        part=int(fields["part"]),
        level=int(fields["level"]),
        channel=None if fields["channel"] is None else int(fields["channel"]),
        joined=tuple(PureWindowsPath(name).name for name in fields.get("joined", ())),
    )


def _decode_region(fields: dict[str, Any], runs: NDArray[Any]) -> PackedRegion:
    box = tuple((int(start), int(stop)) for start, stop in fields["box"])
    region = PackedRegion(tuple(map(int, fields["shape"])), box, runs.astype(np.int64).ravel())
    is_inside = all(0 <= start < stop <= side for (start, stop), side in zip(box, region.shape, strict=True))
    if not is_inside or region.runs.min() < 0 or region.runs.sum() != prod(region.box_shape):
        raise ValueError("a region does not add up")
    return region


def _path(text: str | None) -> Path | None:
    return None if text is None else Path(text)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value if value is None or isinstance(value, int | float) else str(value)
