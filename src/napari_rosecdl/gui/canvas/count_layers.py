"""A counted review's objects as a Labels layer and its tracks as a Tracks layer, which follow the verdicts."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from napari.layers import Labels, Tracks
from napari.utils import DirectLabelColormap
from napari.utils.colormaps import ensure_colormap
from napari.utils.colormaps.standardize_color import transform_color
from napari.utils.notifications import show_warning
from qtpy.QtCore import QTimer

from napari_rosecdl.gui.canvas.owned_layers import OBJECTS, TRACKS, OwnedLayers
from napari_rosecdl.gui.jobs import Worker
from napari_rosecdl.gui.state.colours import SKY, VERMILION
from napari_rosecdl.gui.state.counted import Counted
from napari_rosecdl.gui.state.placement import Placement
from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.io.shelf import copy_of

# The rates wait until the slider or the keys have rested this long.
_REST_MS = 150


class CountLayers:
    def __init__(self, session: Session, owned: OwnedLayers, placement: Callable[[], Placement]) -> None:
        self._session, self._owned, self._placement = session, owned, placement
        self._worker = Worker(show_warning)
        self._timer = QTimer(singleShot=True, interval=_REST_MS, timeout=self._count_again)
        self._drawn: object = None

    @property
    def is_behind(self) -> bool:
        return self._timer.isActive() or self._worker.busy

    def draw(self) -> None:
        counted = self._session.counted
        if counted is None or counted.labels is None:
            self._owned.remove(OBJECTS)
        else:
            self._draw_objects(counted)
        if counted is None or not len(counted.paths):
            self._owned.remove(TRACKS)
        else:
            self._draw_tracks(counted)
        self.follow()

    def follow(self) -> None:
        """Note that the threshold or a verdict may have changed."""
        if (counted := self._session.counted) is not None and counted.moment != self._session.review.moment:
            self._timer.start()

    def stop(self) -> None:
        self._timer.stop()
        self._worker.cancel()

    def _count_again(self) -> None:
        if (counted := self._session.counted) is not None:
            work = partial(Counted.of, copy_of(self._session.review), earlier=counted)
            self._worker.start(work, partial(self._take, counted))

    def _take(self, earlier: Counted, counted: Counted) -> None:
        if self._session.counted is earlier:
            self._session.show_counts(counted)

    def _draw_objects(self, counted: Counted) -> None:
        placement, objects, by_score = self._placement(), counted.rates.objects, self._session.colours_by_score
        if by_score:
            colours = ensure_colormap("viridis").map(objects["score"].to_numpy() / (2 * counted.moment.threshold))
        else:
            colours = transform_color([SKY, VERMILION])[objects["rare"].to_numpy(int)]
        by_label = dict(zip(counted.names.tolist(), colours, strict=True))
        colormap = DirectLabelColormap(color_dict={**by_label, None: "transparent"})
        if self._drawn is not counted.labels or self._owned.get(OBJECTS) is None:
            self._drawn, array = counted.labels, placement.on_layer_axes(counted.labels)
            self._owned.put(OBJECTS, Labels, array, placement.transform({}), colormap=colormap, opacity=0.8)
            self._owned.listen(OBJECTS, "editable", self._lock)
        if (layer := self._owned.get(OBJECTS)) is not None:
            # napari finds a label's row by the column "index".
            layer.features = counted.features.assign(index=counted.names)
            layer.colormap, layer.contour = colormap, 0 if by_score else 1
            self._owned.update(OBJECTS, placement.transform({}))
            self._lock()

    def _lock(self, _: object = None) -> None:
        """Paint on it would change no count. To correct the objects, duplicate the layer and count the copy."""
        self._owned.update(OBJECTS, {"editable": False})

    def _draw_tracks(self, counted: Counted) -> None:
        placement = self._placement()
        # napari takes a track's first coordinate for its time.
        if placement.layer_axes[0] not in "TZ" or placement.layer.ndim > 4:
            return
        paths = counted.paths
        data = np.c_[paths["track"], placement.to_layer(paths[list(placement.extent)])]
        self._owned.put(TRACKS, Tracks, data, placement.transform(), tail_width=3, blending="translucent")
