"""The folder job of a viewer, and the one layer that shows its images in turn."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_rosecdl.gui.state.origin import layer_data, origin_of, review_layer
from napari_rosecdl.gui.state.placement import fit_view
from napari_rosecdl.gui.state.selection import Selection
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.folder_files import Item
from napari_rosecdl.io.folder_job import FolderJob, Visit
from napari_rosecdl.io.folders import files_in
from napari_rosecdl.review.recipe import Source

if TYPE_CHECKING:
    from napari_rosecdl.gui.canvas.display import Display
    from napari_rosecdl.gui.workspace import Workspace
    from napari_rosecdl.review.state import Moment

FOLDER_KEY = "rosecdl_folder"
"""Under this key of a layer's metadata the reader leaves its folder and its file's parts, which the panel takes."""


class OpenFolder:
    changed = Signal()

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.job: FolderJob | None = None
        self.layer: Layer | None = None
        self.item: Item | None = None
        """What the layer shows. None while it is still the reader's, which knows nothing of the job's reviews."""
        self._kept: Moment | None = None
        # Not at once: napari is still inside its change to the list, and closing removes layers.
        self._deleted = QTimer(singleShot=True, timeout=self._close_if_deleted)
        workspace.viewer.layers.events.removed.connect(self._on_removed)

    @property
    def display(self) -> Display | None:
        """That of the item in view."""
        return None if self.item is None or self.layer is None else self._workspace.display_of(self.layer)

    def open(self, folder: Path, layer: Layer, parts: Sequence[Dataset] = ()) -> FolderJob:
        """Begin with the reader's layer, in place of any other folder."""
        autosave, earlier = self._workspace.autosave, self.job
        job = FolderJob(folder, files_in(folder), autosave.open_shelf(folder), parts)
        if earlier is not None and earlier.shelf is not job.shelf:
            autosave.let_go(earlier.shelf)
        self._forget(self._leave())
        self.job, self.layer = job, layer
        self.changed.emit()
        return job

    def close(self) -> None:
        """The image goes, and its review waits on the shelf with the others."""
        if self.job is not None:
            display = self._leave()
            self._workspace.autosave.let_go(self.job.shelf)
            self.job = None
            self._forget(display)
            self.changed.emit()

    def keep(self) -> None:
        """Put the review in view on the job's shelf, if it has changed."""
        if self.job is not None and self.item is not None and (display := self.display) is not None:
            review = display.review
            is_first_look = not review.is_seen and not len(display.session.events)
            if is_first_look or self._kept != review.moment:
                is_changed, review.is_seen = self._kept != review.moment, review.is_seen or is_first_look
                self._kept = review.moment
                self.job.keep(self.item, review, is_changed=is_changed)
                self.changed.emit()

    def show(self, visit: Visit) -> None:
        """In place of the image that is shown now."""
        workspace, review, dataset = self._workspace, visit.review, visit.dataset
        layer, earlier = self.layer, None
        is_of_file = review is None or (review.run.axes, review.run.shape) == (dataset.axes, dataset.data.shape)
        if layer is None or review is not None or not self._is_readers_layer_of(visit, layer):
            layer = Layer.create(*(layer_data(dataset) if review is None or is_of_file else review_layer(review)))
            _pass_on_look(self.layer, layer)
            earlier = self._leave()
            workspace.viewer.add_layer(layer)
        self.layer, self.item = layer, visit.item
        if review is None:
            self._forget(earlier)
            fit_view(workspace.viewer, layer)
        else:
            self._kept = review.moment
            # First, so that the marks and the maps pass on, and are not made anew.
            display = workspace.show(review, Selection.of(layer))
            self._forget(earlier)
            display.fit_view()
        workspace.catch_up()
        self.keep()
        self.changed.emit()

    def _is_readers_layer_of(self, visit: Visit, layer: Layer) -> bool:
        origin = origin_of(layer, ask_file=False)
        if self.item is not None or origin is None or self._workspace.display_of(layer):
            return False
        return Source.of(origin.dataset) == Source.of(visit.dataset)

    def _leave(self) -> Display | None:
        """Remove the layer. Returns its display, whose review is on the shelf."""
        self.keep()
        layer, display = self.layer, self.display
        self.layer = self.item = self._kept = None
        if layer in self._workspace.viewer.layers:
            self._workspace.viewer.layers.remove(layer)
        return display

    def _forget(self, display: Display | None) -> None:
        if display is not None and display in self._workspace.displays:
            self._workspace.forget(display)

    def _on_removed(self, event: Any) -> None:
        if event.value is self.layer:
            self._deleted.start()

    def _close_if_deleted(self) -> None:
        if self.layer not in self._workspace.viewer.layers:
            self.close()


def _pass_on_look(earlier: Layer | None, layer: Layer) -> None:
    """But not the contrast, which is each image's own."""
    if isinstance(earlier, Image) and isinstance(layer, Image) and not (earlier.rgb or layer.rgb):
        layer.colormap, layer.gamma = earlier.colormap, earlier.gamma
