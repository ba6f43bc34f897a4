"""Pixel size and channel names from OME, ImageJ, Micro-Manager and plain TIFF tags."""

from __future__ import annotations

from typing import Any
from xml.etree.ElementTree import Element, fromstring

import tifffile

from napari_rosecdl.io.readers.layout import Steps
from napari_rosecdl.io.readers.tiff_vendors import pixel_sides, vendor_steps

_MICRONS_PER_UNIT = {tifffile.RESUNIT.CENTIMETER: 1e4, tifffile.RESUNIT.MILLIMETER: 1e3, tifffile.RESUNIT.MICROMETER: 1}
# Micro-Manager divides by its pixel size, which is zero until the microscope is calibrated.
_OVERFLOWED_RESOLUTION = (2**32 - 1, 1)


def ome_pixels(tiff: Any) -> dict[int, Element]:
    """What OME says of each series, by its number."""
    if tiff.series[0].kind != "ome":
        return {}
    return dict(enumerate(fromstring(tiff.ome_metadata).findall("{*}Image/{*}Pixels")))


def steps_by_axis(tiff: Any, page: Any, pixels: Element | None) -> Steps:
    """The step and the unit of each calibrated axis of a series, from its first page and its `ome_pixels`."""
    steps = _imagej_steps(tiff.imagej_metadata, page) if tiff.is_imagej else _tag_steps(page)
    if page.tags.valueof("XResolution") == _OVERFLOWED_RESOLUTION:
        steps |= dict.fromkeys("XY", (None, ""))
    if (own := vendor_steps(page)) is not None:
        steps = {axis: step for axis, step in steps.items() if axis not in "XY"} | own
    return steps | _micro_manager_steps(page) | ({} if pixels is None else _ome_steps(pixels))


def channel_names(pixels: Element | None) -> tuple[str, ...]:
    names = [] if pixels is None else [channel.get("Name", "") for channel in pixels.findall("{*}Channel")]
    return tuple(names) if all(names) else ()


def _ome_steps(pixels: Element) -> Steps:
    fields = {axis: (f"PhysicalSize{axis}", "µm") for axis in "XYZ"} | {"T": ("TimeIncrement", "s")}
    return {
        axis: (pixels.get(field), pixels.get(f"{field}Unit", default_unit))
        for axis, (field, default_unit) in fields.items()
        if field in pixels.attrib
    }


def _imagej_steps(metadata: dict[str, Any], page: Any) -> Steps:
    unit = metadata.get("unit", "")
    steps: Steps = {axis: (step, metadata.get(f"{axis.lower()}unit", unit)) for axis, step in pixel_sides(page).items()}
    # ImageJ itself goes by the tags in the first case, which is how Micro-Manager writes them.
    if (unit == "um" and page.resolutionunit == tifffile.RESUNIT.CENTIMETER) or not unit:
        steps |= _tag_steps(page)
    steps["Z"] = (metadata.get("spacing"), metadata.get("zunit", unit))
    steps["T"] = (metadata.get("finterval"), metadata.get("tunit", "s"))
    for axis, (step, own_unit) in steps.items():
        # The pixel at which the axis is 0.
        if step and isinstance(zero := metadata.get(f"{axis.lower()}origin"), int | float):
            steps[axis] = (step, own_unit, -zero * step)
    return steps


def _micro_manager_steps(page: Any) -> Steps:
    """Its resolution tags are rounded to whole pixels per centimetre, and this is not."""
    fields = page.tags.valueof("MicroManagerMetadata")
    size = fields.get("PixelSizeUm") if isinstance(fields, dict) else None
    return dict.fromkeys("XY", (size, "µm")) if isinstance(size, int | float) else {}


def _tag_steps(page: Any) -> Steps:
    # Dots per inch are a printer's setting, not a calibration.
    if page.resolutionunit not in _MICRONS_PER_UNIT:
        return {}
    return {axis: (step * _MICRONS_PER_UNIT[page.resolutionunit], "µm") for axis, step in pixel_sides(page).items()}
