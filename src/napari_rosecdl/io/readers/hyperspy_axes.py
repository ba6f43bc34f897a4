"""Axes as HyperSpy and RosettaSciIO describe them: a name, a scale, units, and whether one navigates along each."""

from __future__ import annotations

from typing import Any

from napari_rosecdl.io.readers.layout import UNNAMED, Calibration

COLOUR = "RGB"
_ENERGY_UNITS = ("meV", "eV", "keV")


def lettered_axes(described: list[dict[str, Any]], shape: tuple[int, ...], *, of_spectra: bool = False) -> str:
    """The last two axes of place are the image. With fewer, as in a spectrum or a line scan, the energy is a signal.

    `of_spectra` says that the last axis is that of a spectrum, whatever its unit.
    """
    letters = ["C" if axis.get("name") == COLOUR else UNNAMED for axis in described]
    # DM stores a spectrum as an image of one row.
    long = [index for index, side in enumerate(shape) if side > 1 and letters[index] != "C"]
    energies = long[-1:] if of_spectra else [index for index in long if described[index].get("units") in _ENERGY_UNITS]
    places = [index for index in long if index not in energies]
    for index in energies:
        letters[index] = "E"
    convolved = places if len(places) > 1 or not energies else energies[-1:]
    for index, letter in zip(reversed(convolved), "XY", strict=False):
        letters[index] = letter
    return "".join(letters)


def calibration_of(described: list[dict[str, Any]]) -> Calibration:
    return {index: (axis.get("scale"), axis.get("units"), axis.get("offset")) for index, axis in enumerate(described)}
