"""Files, folders, saved reviews and datasets as layers."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, NamedTuple

import napari
from napari.components import ViewerModel
from napari.layers import Layer

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.garbage import lasting_objects
from napari_rosecdl.gui.open_folder import FOLDER_KEY
from napari_rosecdl.gui.state.napari_tables import is_napari_table, read_napari_table
from napari_rosecdl.gui.state.origin import ORIGIN_KEY, LayerData, layer_data, review_layer
from napari_rosecdl.gui.state.wording import skipped
from napari_rosecdl.gui.workspace import SAVED_REVIEW_KEY, Workspace
from napari_rosecdl.io.folders import images_in, is_folder_of_files
from napari_rosecdl.io.reading import read_parts
from napari_rosecdl.io.saved_review import load_review
from napari_rosecdl.io.suffixes import REVIEW_SUFFIX


class Opened(NamedTuple):
    layers: list[LayerData]
    note: str = ""
    """What was left out, and why."""


@lasting_objects
def read_layers(path: str | os.PathLike[str]) -> Opened:
    """One layer for each image or signal of a file, or for a saved review's data, or for a folder's first image.

    Touches no viewer.
    """
    path = Path(path)
    return _read_folder(path) if is_folder_of_files(path) else Opened(_read_file(path))


def _read_folder(folder: Path) -> Opened:
    faults = []
    for file in images_in(folder):
        try:
            parts = read_parts(file)
            data, settings, kind = layer_data(parts[0])
        except RoseCDLError as error:
            faults.append(str(error).removeprefix(f"{folder}{os.sep}"))
        else:
            settings["metadata"][FOLDER_KEY] = folder.absolute(), parts
            return Opened([(data, settings, kind)], skipped(faults))
    raise RoseCDLError(f"{folder}: no file can be read. {skipped(faults)}")


def _read_file(path: Path) -> list[LayerData]:
    if is_napari_table(path):
        return [read_napari_table(path)]
    if not path.name.lower().endswith(REVIEW_SUFFIX):
        return [layer_data(part) for part in read_parts(path)]
    review = load_review(path)
    data, settings, kind = review_layer(review, path.stem)
    settings["metadata"][SAVED_REVIEW_KEY] = review
    return [(data, settings, kind)]


@lasting_objects
def add_layer(viewer: ViewerModel, arguments: LayerData) -> Layer:
    return viewer.add_layer(Layer.create(*arguments))


def open_panel(viewer: Any) -> None:
    if hasattr(viewer, "window"):
        dock, _ = viewer.window.add_plugin_dock_widget("napari-rosecdl")
        dock.show()


def welcome(layers: list[LayerData]) -> None:
    """Get the viewer ready for layers that napari is about to add: reviews, folders and signals need the panel."""
    if (viewer := napari.current_viewer()) is None:
        return
    workspace = Workspace.of(viewer)
    metadata = [settings["metadata"] for _, settings, kind in layers if kind == "image"]
    if any(SAVED_REVIEW_KEY in known or FOLDER_KEY in known or known[ORIGIN_KEY].is_signal for known in metadata):
        open_panel(workspace.viewer)
