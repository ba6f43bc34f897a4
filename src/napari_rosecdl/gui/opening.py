"""Files, folders, saved reviews and datasets as layers."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import napari
import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.state.folders import FOLDER_KEY, files_in
from napari_rosecdl.gui.state.napari_tables import is_napari_table, read_napari_table
from napari_rosecdl.gui.state.origin import ORIGIN_KEY, LayerData, layer_data
from napari_rosecdl.gui.state.wording import count
from napari_rosecdl.gui.workspace import SAVED_REVIEW_KEY, Workspace
from napari_rosecdl.io.catalogue import dataset_of
from napari_rosecdl.io.readers.formats import is_zarr
from napari_rosecdl.io.reading import read_parts
from napari_rosecdl.io.saved_review import load_review
from napari_rosecdl.io.suffixes import REVIEW_SUFFIX
from napari_rosecdl.review.review import Review

# napari takes ever longer to add a layer, and each holds its image in memory.
_MOST_LAYERS, _MOST_BYTES = 50, 2**31
_MOST_NAMED = 3


class Opened(NamedTuple):
    layers: list[LayerData]
    note: str = ""
    """What was left out, and why."""


def read_layers(path: str | os.PathLike[str]) -> Opened:
    """One layer for each image or signal of a file or a folder, or for a saved review's data. Touches no viewer."""
    path = Path(path)
    return _read_folder(path) if path.is_dir() and not is_zarr(path) else Opened(_read_file(path))


def _read_folder(folder: Path) -> Opened:
    files = files_in(folder)
    layers: list[LayerData] = []
    faults, notes = [], []
    for done, file in enumerate(files):
        if len(layers) >= _MOST_LAYERS or _bytes_held(layers) >= _MOST_BYTES:
            notes.append(f"Opened only the first {done} of {len(files):,} files. `rosecdl detect` searches them all.")
            break
        try:
            layers += _read_file(file)
        except RoseCDLError as error:
            faults.append(str(error).removeprefix(f"{folder}{os.sep}"))
    if faults:
        notes += [f"Skipped {count(len(faults), 'file')}.", *faults[:_MOST_NAMED]]
    if not layers:
        raise RoseCDLError(" ".join([f"{folder}: no file can be read.", *faults[:_MOST_NAMED]]))
    images = [settings for _, settings, kind in layers if kind == "image"]
    for settings in images:
        settings["metadata"][FOLDER_KEY] = str(folder.absolute())
        settings["visible"] = settings is images[0]
    # napari puts the last layer on top, and selects it.
    return Opened(layers[::-1], " ".join(notes))


def _bytes_held(layers: list[LayerData]) -> int:
    finest = (data[0] if settings.get("multiscale") else data for data, settings, _ in layers)
    return sum(array.nbytes for array in finest if type(array) is np.ndarray)


def _read_file(path: Path) -> list[LayerData]:
    if is_napari_table(path):
        return [read_napari_table(path)]
    if not path.name.lower().endswith(REVIEW_SUFFIX):
        return [layer_data(part) for part in read_parts(path)]
    review = load_review(path)
    data, settings, kind = review_layer(review, path.stem)
    settings["metadata"][SAVED_REVIEW_KEY] = review
    return [(data, settings, kind)]


def review_layer(review: Review, name: str = "") -> LayerData:
    """The layer of a review's data, which is blank if the data is gone."""
    run = review.run
    dataset = dataset_of(run)
    data = da.zeros(run.shape, dtype="uint8") if run.data is None else run.data
    return layer_data(replace(dataset, data=data, name=dataset.name or name), run.recipe.sources)


def add_layer(viewer: ViewerModel, arguments: LayerData) -> Layer:
    return viewer.add_layer(Layer.create(*arguments))


def open_panel(viewer: Any) -> None:
    if hasattr(viewer, "window"):
        dock, _ = viewer.window.add_plugin_dock_widget("napari-rosecdl")
        dock.show()


def welcome(layers: list[LayerData]) -> None:
    """Get the viewer ready for layers that napari is about to add: reviews and signals need the panel."""
    if (viewer := napari.current_viewer()) is None:
        return
    workspace = Workspace.of(viewer)
    metadata = [settings["metadata"] for _, settings, kind in layers if kind == "image"]
    if any(SAVED_REVIEW_KEY in known or known[ORIGIN_KEY].is_signal for known in metadata):
        open_panel(workspace.viewer)
