"""Files, saved reviews and datasets as layers."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import napari
from napari.components import ViewerModel
from napari.layers import Layer

from napari_rosecdl.gui.state.origin import ORIGIN_KEY, LayerData, layer_data
from napari_rosecdl.gui.workspace import SAVED_REVIEW_KEY, Workspace
from napari_rosecdl.io.catalogue import dataset_of
from napari_rosecdl.io.reading import read_parts
from napari_rosecdl.io.saved_review import load_review
from napari_rosecdl.io.suffixes import REVIEW_SUFFIX
from napari_rosecdl.review.review import Review


def read_layers(path: str | os.PathLike[str]) -> list[LayerData]:
    """One layer for each image or signal of a file, or for the data of a saved review. Touches no viewer."""
    if not os.fspath(path).lower().endswith(REVIEW_SUFFIX):
        return [layer_data(part) for part in read_parts(path)]
    review = load_review(path)
    data, settings, kind = review_layer(review, Path(path).stem)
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
    metadata = [settings["metadata"] for _, settings, _ in layers]
    if any(SAVED_REVIEW_KEY in known or known[ORIGIN_KEY].is_signal for known in metadata):
        open_panel(workspace.viewer)
