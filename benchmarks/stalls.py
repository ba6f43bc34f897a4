"""How long a napari window goes without answering, by a timer on its own thread."""

import time
from typing import NamedTuple

import numpy as np
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import Qt, QTimer

from scripts.driving import pause

TICK_MS, PAINT_WITHIN_MS = 2, 20


class Change(NamedTuple):
    """A layer that came or went, in enough detail to do the same with a bare one."""

    is_added: bool
    kind: str
    shape: tuple[int, ...]
    dtype: str
    visible: bool

    @classmethod
    def of(cls, layer, is_added):
        data = layer.data[-1] if layer.multiscale else layer.data
        return cls(is_added, type(layer).__name__, tuple(data.shape), str(data.dtype), layer.visible)

    def bare_layer(self):
        data = 100 * np.random.default_rng(0).random(self.shape)
        if self.kind in (Image.__name__, Labels.__name__):
            data = data.astype(self.dtype)
        return Layer.create(data, {"visible": self.visible}, self.kind.lower())


class Stall(NamedTuple):
    ms: float
    changes: tuple[Change, ...]


class Stopwatch:
    def __init__(self, viewer):
        self._viewer = viewer
        self._stalls, self._changes, self._last = [], [], time.perf_counter()
        self._timer = QTimer(interval=TICK_MS, timerType=Qt.TimerType.PreciseTimer, timeout=self._tick)
        self._timer.start()
        viewer.layers.events.inserted.connect(self._note)
        viewer.layers.events.removed.connect(self._note)

    def stalls(self, action, is_busy=lambda: False, rest=0.5):
        """From `action` until `rest` seconds after its work has ended, so that what it put off counts too."""
        self._stalls, self._changes, self._last = [], [], time.perf_counter()
        action()
        pause(0.02)
        while is_busy():
            pause(0.02)
        pause(rest)
        self._tick()
        return list(self._stalls)

    def longest(self, action, **options):
        return max(stall.ms for stall in self.stalls(action, **options))

    def bare_cost(self, change):
        """The longest stall when napari makes this change with a bare layer."""
        layers, layer = self._viewer.layers, change.bare_layer()
        adding = self.longest(lambda: layers.append(layer))
        return adding if change.is_added else self.longest(lambda: layers.remove(layer))

    def _note(self, event):
        self._changes.append(Change.of(event.value, event.type == "inserted"))

    def _tick(self):
        now = time.perf_counter()
        self._stalls.append(Stall(1000 * (now - self._last), tuple(self._changes)))
        self._changes, self._last = [], now


def changes_in(stalls):
    return [change for stall in stalls for change in stall.changes]


def own_shares(stalls, bare_costs):
    """The length of each stall with napari's share, given an iterator over the cost of each of `changes_in`.

    One change is excused in a stall, the dearest: to make several at once is our choice. What it leaves of its cost
    goes to the next long stall, since napari may paint the new layer a tick later.
    """
    shares, left, idle_ms = [], 0, 0
    for stall in stalls:
        if stall.changes:
            left, idle_ms = max([next(bare_costs) for _ in stall.changes]), 0
        share = min(left, stall.ms) if idle_ms <= PAINT_WITHIN_MS else 0
        left, idle_ms = left - share, idle_ms + (0 if stall.changes else stall.ms)
        shares.append((stall.ms, share))
    return shares
