"""File > Open Sample."""

from __future__ import annotations

from typing import Any

from skimage import data

from napari_rosecdl import samples
from napari_rosecdl.gui.opening import welcome
from napari_rosecdl.gui.state.origin import LayerData, layer_data
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.review.recipe import Source

# Gives the sample's period of 14 pixels the lattice constant of graphene.
_LATTICE_PIXEL_NM = 0.246 / 14


def letters() -> list[LayerData]:
    return _sample("ROSE+Z", samples.letters(), "letters")


def lattice() -> list[LayerData]:
    return _sample("Lattice", samples.lattice(), "lattice", _LATTICE_PIXEL_NM, "nm")


def stars() -> list[LayerData]:
    return _sample("Stars", samples.stars(), "stars")


def night() -> list[LayerData]:
    return _sample("Night", samples.night(), "night")


def cells() -> list[LayerData]:
    return _sample("Nuclei", samples.cells(), "cells", 0.5, "µm")


def heartbeats() -> list[LayerData]:
    return _sample("Heartbeats", samples.heartbeats(), "heartbeats", 1 / samples.HEARTBEAT_RATE, "s")


def hubble() -> list[LayerData]:
    image = data.hubble_deep_field()
    return [layer_data(Dataset(image, "YXC", (1.0,) * 3, ("",) * 3, "Hubble deep field"))]


def _sample(name: str, array: Any, generator: str, step: float = 1.0, unit: str = "") -> list[LayerData]:
    dataset = Dataset(array, "YX"[-array.ndim :], (step,) * array.ndim, (unit,) * array.ndim, name)
    layers = [layer_data(dataset, (Source(sample=generator),))]
    welcome(layers)
    return layers
