"""How every numba kernel is compiled, and the array types that they take."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
"""Always float32 when it reaches a kernel; NumPy's stubs cannot follow that through arithmetic."""
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and release the GIL. No NaN may reach a kernel."""
    jit = partial(numba.njit, function, nogil=True, fastmath=True, error_model="numpy")
    try:
        return cast(Function, jit(cache=True))
    except RuntimeError:
        # No folder for the cache can be written, as in a container.
        return cast(Function, jit())
