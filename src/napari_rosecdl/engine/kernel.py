"""How every numba kernel is compiled, and the array types that they take."""

from __future__ import annotations

import gc
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
"""Always float32 when it reaches a kernel; NumPy's stubs cannot follow that through arithmetic."""
Float = float | np.float32
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])


_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_AS_WRITTEN: dict[str, Any] = _OPTIONS | {"fastmath": {"nnan", "ninf", "nsz"}}
"""For code that a kernel calls. The run that compiles it calls one copy and later runs another, optimised again with
the kernel. If the compiler were free to reorder or fuse its arithmetic, the two would round differently."""


class _CollectorPause(event.Listener):
    """numba makes so many objects that Python's garbage collector would take an eighth of its time."""

    def __init__(self) -> None:
        self._outermost: object = None

    def on_start(self, compilation: event.Event) -> None:
        dispatcher = compilation.data["dispatcher"]
        if gc.isenabled() and str(dispatcher.__module__).startswith("napari_rosecdl."):
            self._outermost = dispatcher
            gc.disable()

    def on_end(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"] is self._outermost:
            self._outermost = None
            gc.enable()


event.register("numba:compile", _CollectorPause())


class _ForgivingCache(FunctionCache):
    """A cache that a crash has damaged, or whose disk is full, costs only the time to compile."""

    def has_entries(self) -> bool:
        try:
            return bool(self._cache_file._load_index())
        # The files are pickles, which raise every kind of exception when they are damaged.
        except Exception:
            return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            # An empty index lets the next save succeed.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    compiled: Any = numba.njit(function, **options)
    # It raises if no folder for the cache can be written, as in a container.
    with suppress(RuntimeError):
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and release the GIL. No NaN may reach a kernel.

    A new user waits for every kernel, and longest for NumPy's functions in one. So callers make the arrays, and
    a kernel, which neither makes nor returns one, is spared the code that counts references to them.
    """
    return _cached(function, _OPTIONS)


def allocating_kernel(function: Function) -> Function:
    """A kernel that makes or returns arrays."""
    return _cached(function, _OPTIONS | {"_nrt": True})


def shared_kernel(function: Function) -> Function:
    """A kernel that another calls too."""
    return _cached(function, _AS_WRITTEN)


def helper(function: Function) -> Function:
    """A part of a kernel that Python never calls, and that makes no array.

    numba's cache watches only a kernel's own file: after changing a helper of another, delete the `.nbi` files.
    """
    options: dict[str, Any] = _AS_WRITTEN | {"no_cpython_wrapper": True}
    return cast(Function, numba.njit(function, **options))
