"""Pixel size from the tags of microscopes' own software. A maker's function gives None for others' files."""

from __future__ import annotations

import math
import re
from typing import Any
from xml.etree import ElementTree

import tifffile
from scipy import constants

from napari_rosecdl.io.readers.layout import UNNAMED, Steps, steps_from_metres

# Zeiss states the pixel size of an image this wide, whatever the width of the one that it saves.
_ZEISS_WIDTH = 1024
# The tags of each axis's step and unit. The third axis is that of the stack, whatever it is called.
_GATAN_TAGS = {"X": (65009, 65003), "Y": (65010, 65004), "Z": (65011, 65005), UNNAMED: (65011, 65005)}
_FEI_XML_TAG = 34683
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}


def vendor_steps(page: Any) -> Steps | None:
    """Empty where the maker's tags give no size, since its resolution tags are then those of a screen or a camera."""
    for read in (_fei, _fei_xml, _zeiss, _jeol, _gatan):
        try:
            steps = read(page)
        # The pixels are sound even where a version of the software writes its tags in another way.
        except (LookupError, TypeError, ValueError, ArithmeticError, ElementTree.ParseError):
            return {}
        if steps is not None:
            return steps
    return None


def pixel_sides(page: Any) -> dict[str, float]:
    """From the standard tags, in their unit."""
    resolutions = {axis: page.tags.valueof(f"{axis}Resolution", (0, 0)) for axis in "XY"}
    return {axis: length / pixels for axis, (pixels, length) in resolutions.items() if pixels}


def _fei(page: Any) -> Steps | None:
    sections = page.tags.valueof("FEI_HELIOS") or page.tags.valueof("FEI_SFEG")
    if not sections:
        return None
    if "PixelWidth" in (scan := sections.get("Scan", {})):
        return steps_from_metres(float(scan["PixelHeight"]), float(scan["PixelWidth"]))
    if "IRBeam" not in sections:
        return None
    # The chamber's camera scans nothing, and gives its field of view.
    field, image = sections["IRBeam"], sections["Image"]
    return steps_from_metres(field["VFW"] / image["ResolutionY"], field["HFW"] / image["ResolutionX"])


def _fei_xml(page: Any) -> Steps | None:
    text = str(page.tags.valueof(_FEI_XML_TAG, ""))
    size = re.search(r"<PixelSize>(.*?)</PixelSize>", text, re.S)
    sides = dict(re.findall(r'<([XY]) unit="m" unitPrefixPower="1">([^<]+)<', size[1])) if size else {}
    return steps_from_metres(float(sides["Y"]), float(sides["X"])) if sides else None


def _zeiss(page: Any) -> Steps | None:
    if not page.is_sem:
        return None
    # The named fields are rounded, and differ between versions. This unnamed one is in metres in all of them.
    side = float(page.tags.valueof("CZ_SEM")[""][3]) * _ZEISS_WIDTH / page.imagewidth
    return steps_from_metres(side, side)


def _jeol(page: Any) -> Steps | None:
    """The resolution tags are those of the camera, on which the specimen is magnified or its diffraction falls."""
    if "<TemReporter" not in page.description:
        return None
    report = ElementTree.fromstring(re.sub(r"[\0-\x1f]", " ", page.description).strip())
    if report.findtext("Eos/EosMode") != "eosTEM":
        return {}
    metres = constants.inch if page.resolutionunit == tifffile.RESUNIT.INCH else constants.centi
    height, width = (pixel_sides(page)[axis] * metres for axis in "YX")
    mode, value, unit = (
        report.findtext(f"ImageFormingSystem/{name}", "")
        for name in ("ModeString", "SelectorValue", "SelectorUnitString")
    )
    if mode == "MAG":
        return steps_from_metres(height / float(value), width / float(value))
    if mode != "DIFF":
        return {}
    wavelength = _electron_wavelength(float(report.findtext("ElectronGun/AccelerationVoltage", "")))
    per_nanometre = constants.nano / (float(value) * _METRES[unit] * wavelength)
    return {"Y": (height * per_nanometre, "1/nm"), "X": (width * per_nanometre, "1/nm")}


def _electron_wavelength(volts: float) -> float:
    energy = constants.e * volts
    return constants.h / math.sqrt(2 * constants.m_e * energy + (energy / constants.c) ** 2)


def _gatan(page: Any) -> Steps | None:
    # Other programs use these private numbers too, for values of other types.
    tags = {axis: tuple(map(page.tags.valueof, codes)) for axis, codes in _GATAN_TAGS.items()}
    steps = {axis: (step, unit) for axis, (step, unit) in tags.items() if type(step) is float and type(unit) is str}
    return steps if "X" in steps else None
