"""The first run on a machine compiles the kernels. A second process takes the solver, which a run needs late."""

from __future__ import annotations

import atexit
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba.core.sigutils import normalize_signature

from napari_rosecdl.engine import descent
from napari_rosecdl.engine.kernel import Function
from napari_rosecdl.engine.overlaps import refitted
from napari_rosecdl.engine.segments import Segments
from napari_rosecdl.engine.sparse import Occurrences
from napari_rosecdl.engine.threads import thread_count

_SLOWEST: Any = descent.run_rounds
PATIENCE = 120
"""Seconds. A slow machine needs twenty, so a process that takes this long is stuck."""
_started: list[subprocess.Popen[Any]] = []
LATE_KERNELS: dict[Any, tuple[Any, ...]] = {}


def needed_after_solver(argument_types: str) -> Callable[[Function], Function]:
    """Marks a kernel that most runs call after the solver, so that the wait for the solver compiles it."""

    def mark(kernel: Function) -> Function:
        LATE_KERNELS[kernel] = normalize_signature(argument_types)[0]
        return kernel

    return mark


def has_cache() -> bool:
    return hasattr(_SLOWEST._cache, "_cache_file")


def is_compiled() -> bool:
    """Whether this process or numba's disk cache holds the solver."""
    return bool(_SLOWEST.signatures or (has_cache() and _SLOWEST._cache.has_entries()))


@cache
def compile_ahead() -> None:
    """numba compiles on one thread. Whatever the second process does not leave on disk is compiled here."""
    # In a program that embeds Python, the executable is that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if is_python and thread_count() > 1 and has_cache() and not is_compiled():
        silence = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        hidden: dict[str, Any] = silence | {"creationflags": getattr(subprocess, "CREATE_NO_WINDOW", 0)}
        with suppress(OSError):
            _started.append(subprocess.Popen([sys.executable, "-P", "-m", __name__], **hidden))
            atexit.register(_end, _started[0])


def wait_for_solver() -> None:
    """The second process has a start, so to compile the solver here as well would take longer."""
    for process in _started:
        for kernel, argument_types in list(LATE_KERNELS.items()):
            if process.poll() is None:
                kernel.compile(argument_types)
        try:
            process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            _end(process)


def _end(process: subprocess.Popen[Any]) -> None:
    process.terminate()
    process.wait()


def _compile() -> None:
    ones, box = np.ones((1, 1, 3, 3), np.float32), np.array([0, 3, 0, 3], np.int64)
    segments = Segments.of(box, (2, 2), np.ones(3, bool))
    descent.descend(ones[0].copy(), ones, segments, Occurrences.none(), 0.5, True, 0.1, 1)
    refitted(Occurrences.none(), np.empty(0, np.float32), ones, 1)


if __name__ == "__main__":
    _compile()
