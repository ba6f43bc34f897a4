"""Pixel size and channel names from OME, ImageJ and plain TIFF tags."""

from __future__ import annotations

from typing import Any
from xml.etree import ElementTree

import tifffile

Steps = dict[str, tuple[Any, str]]

_MICRONS_PER_UNIT = {tifffile.RESUNIT.CENTIMETER: 1e4, tifffile.RESUNIT.MILLIMETER: 1e3, tifffile.RESUNIT.MICROMETER: 1}


def steps_by_axis(tiff: Any, number: int) -> Steps:
    """The step and the unit of each calibrated axis of a series."""
    page = tiff.series[number].keyframe
    pixels = _ome_pixels(tiff, number)
    if pixels is not None:
        return _tag_steps(page) | _ome_steps(pixels)
    if tiff.is_imagej:
        return _imagej_steps(tiff.imagej_metadata, page)
    return _tag_steps(page)


def channel_names(tiff: Any, number: int) -> tuple[str, ...]:
    pixels = _ome_pixels(tiff, number)
    names = [] if pixels is None else [channel.get("Name", "") for channel in pixels.findall("{*}Channel")]
    return tuple(names) if all(names) else ()


def _ome_pixels(tiff: Any, number: int) -> ElementTree.Element | None:
    if tiff.series[number].kind != "ome":
        return None
    images = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image/{*}Pixels")
    return images[number] if number < len(images) else None


def _ome_steps(pixels: ElementTree.Element) -> Steps:
    fields = {axis: (f"PhysicalSize{axis}", "µm") for axis in "XYZ"} | {"T": ("TimeIncrement", "s")}
    return {
        axis: (pixels.get(field), pixels.get(f"{field}Unit", default_unit))
        for axis, (field, default_unit) in fields.items()
        if field in pixels.attrib
    }


def _imagej_steps(metadata: dict[str, Any], page: Any) -> Steps:
    unit = metadata.get("unit", "")
    steps: Steps = {
        axis: (step, metadata.get(f"{axis.lower()}unit", unit)) for axis, step in _pixel_sides(page).items()
    }
    steps["Z"] = (metadata.get("spacing"), metadata.get("zunit", unit))
    steps["T"] = (metadata.get("finterval"), metadata.get("tunit", "s"))
    return steps


def _tag_steps(page: Any) -> Steps:
    # Dots per inch are a printer's setting, not a calibration.
    if page.resolutionunit not in _MICRONS_PER_UNIT:
        return {}
    return {axis: (step * _MICRONS_PER_UNIT[page.resolutionunit], "µm") for axis, step in _pixel_sides(page).items()}


def _pixel_sides(page: Any) -> dict[str, float]:
    resolutions = {axis: page.tags.valueof(f"{axis}Resolution", (0, 0)) for axis in "XY"}
    return {axis: length / pixels for axis, (pixels, length) in resolutions.items() if pixels}
