"""Put a result that was made in code into a viewer."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from napari.layers import Image, Labels, Layer

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.opening import add_layer, open_panel
from napari_rosecdl.gui.state.origin import finest_level, origin_of, review_layer
from napari_rosecdl.gui.state.selection import Selection
from napari_rosecdl.gui.workspace import Workspace
from napari_rosecdl.review.recipe import Recipe
from napari_rosecdl.review.review import Review

if TYPE_CHECKING:
    from napari import Viewer

    from napari_rosecdl.detection.result import Result


def add_to_viewer(result: Result | Review, viewer: Viewer, *, source: Layer | None = None) -> Review:
    """Show a result or a review as layers, and return the review that the panel and its layers follow.

    The layers are aligned with `source`: by default the layer that holds the result's data, which is added if there
    is none. They are this source's own, unlike the one set that the panel's runs share. A later result for the same
    layer updates the layers and keeps the verdicts. A signal opens in the plot.
    """
    workspace = Workspace.of(viewer)
    review = result if isinstance(result, Review) else Review(result)
    run = review.run
    layer = getattr(source, "__wrapped__", source) or _layer_holding(run.data, workspace)
    if layer is None:
        selection = Selection.of(add_layer(workspace.viewer, review_layer(review)))
    else:
        selection = _selection_like(review, layer)
    earlier = workspace.display_of(selection.layer)
    if not isinstance(result, Review):
        known = selection.dataset()
        dataset = known if (known.axes, known.data.shape) == (run.axes, run.shape) else None
        recipe = Recipe(sources=selection.sources())
        if earlier and earlier.review.fits(result):
            earlier.review.take_over(result, dataset, recipe=recipe)
            workspace.bring_forward(earlier, own_layers=True)
            return earlier.review
        review = Review(result, dataset, recipe=recipe)
    if earlier and earlier.review is not review and earlier.review.has_unsaved_changes:
        raise RoseCDLError(f'"{selection.layer.name}" has a review that is not saved. Save it, or give another source.')
    workspace.show(review, selection, own_layers=True).fit_view()
    if run.is_signal:
        open_panel(workspace.viewer)
    return review


def _layer_holding(data: Any, workspace: Workspace) -> Layer | None:
    for layer in workspace.viewer.layers:
        if isinstance(layer, Image | Labels):
            origin = origin_of(layer, ask_file=False)
            if finest_level(layer) is data or (origin and origin.dataset.data is data):
                return layer
    return None


def _selection_like(review: Review, layer: Layer) -> Selection:
    """The axes and the level at which `layer` has the size of the review's data."""
    run, origin = review.run, origin_of(layer)
    own_axes = run.axes if len(run.axes) == layer.ndim else run.axes.replace("C", "")
    for axes in ([origin.layer_axes] if origin else []) + ([own_axes] if len(own_axes) == layer.ndim else []):
        for level in range(len(layer.level_shapes)):
            selection = Selection((layer,), axes, level)
            if selection.extent() == run.extent:
                return selection
    raise RoseCDLError(f'"{layer.name}" is not the size of the data that was searched, {run.shape}. Give that layer.')
