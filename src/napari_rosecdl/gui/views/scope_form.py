"""Choose where to search, and where to learn what is normal."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes
from psygnal import Signal

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.canvas.owned_layers import is_owned
from napari_rosecdl.gui.state.areas import Region, box_region, drawn_region
from napari_rosecdl.gui.state.origin import is_signal
from napari_rosecdl.gui.state.placement import Placement
from napari_rosecdl.gui.state.request import Request
from napari_rosecdl.gui.state.selection import Selection, level_shapes
from napari_rosecdl.gui.views.forms import Form, choice, set_choices
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.folders import images_in
from napari_rosecdl.io.siblings import by_field
from napari_rosecdl.review.recipe import Recipe, Source

WHOLE, IN_VIEW, SAME = "Whole layer", "Field of view", "The same"
_PICK_FOLDER, _PICK_MODEL = "A folder of controls…", "A saved model…"
MOST_CONTROLS = 16
"""Files of a folder. Learning would read no more, and each is held in memory."""


class Controls(NamedTuple):
    folder: Path


class Outside(NamedTuple):
    layer: Layer


class ScopeForm:
    changed = Signal()

    def __init__(
        self, viewer: ViewerModel, pick_model: Callable[[], Path | None], pick_folder: Callable[[], Path | None]
    ) -> None:
        self._viewer, self._pick_model, self._pick_folder = viewer, pick_model, pick_folder
        self._controls: Controls | None = None
        self._layer: Layer | None = None
        self._models: list[Path] = []
        self.plot_window: Callable[[], dict[str, slice] | None] = lambda: None
        """A signal's field of view, which is the plot's."""
        self.search = choice(
            "Search", "Where to look. To search a region or leave it out, draw it in a Shapes or a Labels layer."
        )
        self.learn = choice(
            "Learn from",
            "Where to learn what is normal: a clean region, a control image or a folder of them, or a saved model.",
        )
        self.form = Form(self.search, self.learn)
        self.learn.changed.connect(self._on_learn)

    @property
    def uses_saved_model(self) -> bool:
        return isinstance(self.learn.value, Path)

    def refresh(self, layer: Layer | None) -> None:
        self._layer = layer
        others = [other for other in self._viewer.layers if other is not layer and not is_owned(other)]
        drawable = Shapes if layer is not None and is_signal(layer) else Shapes | Labels
        places: list[tuple[str, Any]] = [(WHOLE, WHOLE), (IN_VIEW, IN_VIEW)]
        places += [(f"Region: {other.name}", other) for other in others if isinstance(other, drawable)]
        places += [(f"Outside: {other.name}", Outside(other)) for other in others if isinstance(other, drawable)]
        references = [(f"Reference: {other.name}", other) for other in others if isinstance(other, Image)]
        models = [(f"Model: {path.name}", path) for path in self._models]
        folders = [(f"Controls: {self._controls.folder.name}", self._controls)] if self._controls else []
        pickers = [(text, text) for text in (_PICK_FOLDER, _PICK_MODEL)]
        set_choices(self.search, places)
        set_choices(self.learn, [(SAME, SAME), *places, *references, *folders, *models, *pickers])

    def use_model(self, path: Path) -> None:
        self._models = [*(known for known in self._models if known.name != path.name), path]
        self.refresh(self._layer)
        self.learn.value = path

    def use_controls(self, folder: Path) -> None:
        self._controls = Controls(folder)
        self.refresh(self._layer)
        self.learn.value = self._controls

    def request(self, selection: Selection, settings: dict[str, Any]) -> Request:
        dataset, source = selection.dataset(), self.learn.value
        placement = selection.placement(self._viewer)
        region = self._region(self.search.value, placement)
        recipe = Recipe(sources=selection.sources(), region=region, settings=settings)
        if isinstance(source, Path):
            return Request(dataset, replace(recipe, model_path=source))
        if isinstance(source, Controls):
            return Request(dataset, replace(recipe, controls=_sources_in(source.folder, dataset)))
        if not isinstance(source, Image):
            learn_region = region if source == SAME else self._region(source, placement)
            return Request(dataset, replace(recipe, learn_region=learn_region))
        axes = selection.layer_axes if source.ndim == selection.layer.ndim else Selection.of(source).layer_axes
        reference = Selection((source,), axes, min(selection.level, len(level_shapes(source)) - 1))
        taught = reference.dataset()
        return Request(dataset, replace(recipe, reference=reference.sources(), reference_axes=taught.axes), taught)

    def _region(self, place: Any, placement: Placement) -> Region | None:
        if place == IN_VIEW:
            return box_region(placement.extent, self.plot_window() or placement.field_of_view())
        if isinstance(place, Outside):
            return ~drawn_region(placement, place.layer)
        return None if place == WHOLE else drawn_region(placement, place)

    def _on_learn(self) -> None:
        pickers = {
            _PICK_MODEL: (self._pick_model, self.use_model),
            _PICK_FOLDER: (self._pick_folder, self.use_controls),
        }
        if isinstance(self.learn.value, str) and self.learn.value in pickers:
            pick, use = pickers[self.learn.value]
            if path := pick():
                use(path)
            else:
                self.learn.value = SAME
        self.changed.emit()


def _sources_in(folder: Path, searched: Dataset) -> tuple[Source, ...]:
    """From all over the folder, with their channels joined if the searched image's are. It is no control of its own."""
    files = images_in(folder)
    fields = by_field(files) if searched.joined else [(file,) for file in files]
    if not (fields := [field for field in fields if field[0] != searched.path]):
        raise RoseCDLError(f"The folder {folder} holds no other image or signal. Choose one with your controls.")
    chosen = fields[:: math.ceil(len(fields) / MOST_CONTROLS)]
    return tuple(Source(path=first, joined=tuple(file.name for file in others)) for first, *others in chosen)
