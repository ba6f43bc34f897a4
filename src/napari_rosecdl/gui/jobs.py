"""Work off the interface thread.

The threads never touch Qt: they leave their news in a queue, which a timer reads. So a thread may outlive its widget.
"""

from __future__ import annotations

import atexit
import logging
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

from qtpy.QtCore import QObject, QTimer

from napari_rosecdl.errors import RoseCDLError, fault_of_installation, is_out_of_memory

_T = TypeVar("_T")
Report = Callable[[Any], object]
TURN_MS = 10
"""A pause between two slow steps on the interface thread, in which the window draws and answers."""
FIRST_PAINT_MS = 100
"""Within this, Qt has begun to draw what is new. A timer that is due meanwhile waits until it is done."""
_POLL_MS = 20
# Work stops at its next report. Python aborts if it ends while a thread is inside torch, so wait that long.
_EXIT_WAIT_S = 5


class _CancelledError(BaseException):
    """No `Exception`, so that work which skips a bad file does not skip this."""


class _Thread(threading.Thread):
    def __init__(self, work: Callable[[Report], Any]) -> None:
        super().__init__(name="rosecdl", daemon=True)
        self.news: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        self.cancelled = False
        self._work = work

    def run(self) -> None:
        try:
            self.news.put(("done", self._work(self._report)))
        except _CancelledError:
            pass
        except Exception as error:
            self.news.put(("failed", describe(error)))
        finally:
            del self._work

    def _report(self, news: Any) -> None:
        if self.cancelled:
            raise _CancelledError
        self.news.put(("report", news))


class Worker(QObject):
    """Does one piece of work at a time, and calls back on the interface thread."""

    def __init__(self, on_failure: Callable[[str], object], parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._thread: _Thread | None = None
        self._callbacks: dict[str, Callable[[Any], object] | None] = {"failed": on_failure}
        self._timer = QTimer(self, interval=_POLL_MS, timeout=self._read_news)

    @property
    def busy(self) -> bool:
        return self._thread is not None

    def start(
        self,
        work: Callable[[Report], _T],
        on_done: Callable[[_T], object],
        on_report: Callable[[Any], object] | None = None,
    ) -> None:
        """Run `work(report)` in place of what runs now."""
        self.cancel()
        self._callbacks.update(done=on_done, report=on_report)
        self._thread = _Thread(work)
        self._thread.start()
        self._timer.start()

    def cancel(self) -> None:
        """Free the worker at once. The work ends at its next report, and nothing more is heard of it."""
        if self._thread is not None:
            self._thread.cancelled = True
        self._thread = None
        self._callbacks.update(done=None, report=None)
        self._timer.stop()

    def _read_news(self) -> None:
        while self._thread is not None and not self._thread.news.empty():
            kind, news = self._thread.news.get()
            callback = self._callbacks[kind]
            if kind != "report":
                self.cancel()
            if callback is not None:
                callback(news)


def describe(error: Exception) -> str:
    """One plain sentence for the user. The traceback of a surprise goes to the log."""
    if isinstance(error, RoseCDLError):
        return str(error)
    if advice := fault_of_installation(error):
        return advice
    if is_out_of_memory(error):
        return "Out of memory. Run on the field of view or on a coarser level, or use smaller atoms."
    if isinstance(error, OSError):
        return f"{error.filename or 'The data'} cannot be used: {error.strerror or error}."
    logging.getLogger("napari_rosecdl").debug("Unexpected error", exc_info=error)
    return f"That did not work ({type(error).__name__}: {error})."


@atexit.register
def _stop_threads() -> None:
    threads = [thread for thread in threading.enumerate() if isinstance(thread, _Thread)]
    for thread in threads:
        thread.cancelled = True
    for thread in threads:
        thread.join(_EXIT_WAIT_S)
