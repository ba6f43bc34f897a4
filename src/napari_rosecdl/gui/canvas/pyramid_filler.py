"""Reads the levels that were made to display a large image, off the window's thread."""

from __future__ import annotations

from functools import partial

from napari.layers import Layer
from napari.utils.notifications import show_warning
from qtpy.QtCore import QTimer

from napari_rosecdl.gui.jobs import FIRST_PAINT_MS, Worker
from napari_rosecdl.gui.state.origin import origin_of
from napari_rosecdl.gui.state.thinned_level import Backlog, ThinnedLevel, Window

# Each redraw sends the whole view to the graphics card, which slows the reading.
_REDRAW_MS = 500


class PyramidFiller:
    """Fills the overview once, and sharpens each view of a level between that and the data."""

    def __init__(self, layer: Layer) -> None:
        self._layer = layer
        self._levels = [level for level in layer.data if isinstance(level, ThinnedLevel)]
        self._overview, self._view = Worker(show_warning), Worker(show_warning)
        self._redraws = QTimer(singleShot=True, interval=_REDRAW_MS, timeout=self._redraw)
        for level in self._levels:
            level.backlog = Backlog()
        layer.events.set_data.connect(self._sharpen)
        # The reading takes all cores, so it waits until the new layer has been drawn.
        self._first_paint = QTimer(singleShot=True, timeout=self._fill_overview)
        self._first_paint.start(FIRST_PAINT_MS)

    @property
    def busy(self) -> bool:
        return self._first_paint.isActive() or self._overview.busy or self._view.busy

    def stop(self) -> None:
        self._layer.events.set_data.disconnect(self._sharpen)
        self._first_paint.stop()
        self._redraws.stop()
        for worker in (self._overview, self._view):
            worker.cancel()
        for level in self._levels:
            level.backlog = None

    def _fill_overview(self) -> None:
        if (origin := origin_of(self._layer, ask_file=False)) and origin.fill_overview:
            self._overview.start(origin.fill_overview, lambda _: self._layer.refresh(), self._redraw_soon)

    def _sharpen(self) -> None:
        """One read at a time. The redraw after it asks again for what is in view by then."""
        for level in self._levels:
            if (backlog := level.backlog) and (window := backlog.wanted):
                backlog.wanted = None
                if not self._view.busy:
                    self._view.start(partial(_read, level, backlog, window), lambda _: self._redraw())

    def _redraw_soon(self, _: None) -> None:
        if not self._redraws.isActive():
            self._redraws.start()

    def _redraw(self) -> None:
        self._layer.refresh(thumbnail=False, extent=False)


def _read(level: ThinnedLevel, backlog: Backlog, window: Window, _report: object) -> None:
    backlog.known = window, level.read(window)
