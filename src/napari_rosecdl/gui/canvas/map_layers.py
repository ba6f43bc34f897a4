"""The diagnostic maps as layers, hidden until wanted.

A small result's layers hold whole maps. Those of a large or lazy one hold the part in view, which a thread fills in.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils import CyclicLabelColormap
from napari.utils.notifications import show_warning
from qtpy.QtCore import QTimer

from napari_rosecdl.gui.canvas.owned_layers import OwnedLayers
from napari_rosecdl.gui.jobs import Worker
from napari_rosecdl.gui.state import maps
from napari_rosecdl.gui.state.colours import VERMILION
from napari_rosecdl.gui.state.placement import Placement
from napari_rosecdl.io.shelf import copy_of
from napari_rosecdl.review.review import Review

if TYPE_CHECKING:
    from napari_rosecdl.detection.result import Result

# Maps wait until the slider or the camera has rested this long.
_REST_MS = 150
_COLORMAPS = {maps.ACTIVATIONS: "bop blue", maps.ERROR: "magma", maps.SCORE: "viridis"}


class MapLayers:
    def __init__(self, review: Review, owned: OwnedLayers, placement: Callable[[], Placement]) -> None:
        self._review, self._owned, self._placement = review, owned, placement
        self._atom: int | None = None
        self._workers = {role: Worker(show_warning) for role in maps.ROLES}
        self._drawn: dict[str, object] = {}
        self._timer = QTimer(singleShot=True, interval=_REST_MS, timeout=self._catch_up)

    def draw(self, role: str) -> None:
        self._workers[role].cancel()
        self._drawn.pop(role, None)
        if role == maps.ACTIVATIONS:
            self._atom = None
        # The maps of a reopened review stay blank until they are computed.
        if (result := self._review.result) is None or not maps.has_whole_maps(result):
            dtype = np.uint8 if role == maps.MASK else np.float32
            self._put(role, np.zeros((1,) * len(self._placement().extent), dtype), {})
        else:
            self._drawn[role] = result.threshold, ()
            # The run's own result keeps the mask that its thread has made.
            prepared = self._review.run.resume()
            self._put(role, maps.map_of(prepared if prepared.threshold == result.threshold else result, role), {})
        self.follow()

    def show_activations(self, atom: int | None) -> None:
        """Of one atom, or of all."""
        if (result := self._review.result) is not None:
            self._atom = atom
            if maps.has_whole_maps(result):
                self._put(maps.ACTIVATIONS, maps.map_of(result, maps.ACTIVATIONS, atom), {})
            self._owned.update(maps.ACTIVATIONS, {"visible": True})
            self.follow()

    def follow(self, _: object = None) -> None:
        """Note that the threshold, the view or a layer's visibility has changed."""
        self._timer.start()

    def stop(self) -> None:
        self._timer.stop()
        for worker in self._workers.values():
            worker.cancel()

    def _catch_up(self) -> None:
        if (result := self._review.result) is None:
            return
        cut = result.threshold, maps.outlines_of(self._review)
        if maps.has_whole_maps(result):
            if self._owned.get(maps.MASK) and self._drawn.get(maps.MASK) != cut:
                self._drawn[maps.MASK], review = cut, copy_of(self._review)
                self._workers[maps.MASK].start(lambda _: maps.mask_of(review), partial(self._refill, maps.MASK, {}, 1))
            return
        window = self._placement().field_of_view()
        in_view = all(part.start < part.stop for part in window.values())
        for role, worker in self._workers.items():
            layer = self._owned.get(role)
            wanted = window, {maps.MASK: cut, maps.ACTIVATIONS: self._atom}.get(role)
            if layer is None or not layer.visible or not in_view:
                worker.cancel()
                self._drawn.pop(role, None)
            elif self._drawn.get(role) != wanted:
                self._drawn[role] = wanted
                self._fetch(result, role, window)

    def _fetch(self, result: Result, role: str, window: dict[str, slice]) -> None:
        atom, corner = self._atom, {axis: part.start for axis, part in window.items()}
        show = partial(self._refill, role, corner, maps.window_step(window))
        whole = (
            partial(maps.mask_of, copy_of(self._review))
            if role == maps.MASK
            else partial(maps.map_of, result, role, atom)
        )
        self._workers[role].start(lambda report: maps.read_window(whole(), window, report), lambda _: None, show)

    def _refill(self, role: str, corner: dict[str, int], step: int, array: Any) -> None:
        if self._owned.get(role) is not None:
            self._put(role, array, corner, step)

    def _put(self, role: str, array: Any, corner: dict[str, int], step: int = 1) -> None:
        placement = self._placement()
        array, settings = placement.on_layer_axes(array), placement.transform(corner, step)
        if role == maps.MASK:
            # With a direct colormap, napari would stop for seconds to compile code.
            colours = CyclicLabelColormap(colors=["transparent", VERMILION])
            self._owned.put(role, Labels, array, settings, colormap=colours, opacity=0.6, visible=False)
            self._lock_mask()
            self._owned.listen(role, "editable", self._lock_mask)
        else:
            settings["contrast_limits"] = (0, self._brightest(role, array))
            blending = "additive" if role == maps.ACTIVATIONS else "translucent"
            self._owned.put(
                role, Image, array, settings, colormap=_COLORMAPS[role], blending=blending, rgb=False, visible=False
            )
            # napari only ever widens the slider, which another image's map may have left far too wide.
            self._owned.update(role, {"contrast_limits_range": settings["contrast_limits"]})
        self._owned.listen(role, "visible", self.follow)

    def _lock_mask(self, _: object = None) -> None:
        """Paint on it would belong to no event. napari unlocks a layer at each change of its data."""
        self._owned.update(maps.MASK, {"editable": False})

    def _brightest(self, role: str, array: Any) -> float:
        if role == maps.SCORE:
            brightest = 2 * self._review.run.suggested_threshold
        elif isinstance(array, np.ndarray):
            brightest = np.fmax.reduce(array, axis=None)
        else:
            # Not `occurrences`, which among cells would count them all first, on the window's thread.
            brightest = maps.first_pass(self._review.resume())._explanation.occurrences()["amplitude"].abs().median()
        return float(brightest) if brightest > 0 else 1.0
