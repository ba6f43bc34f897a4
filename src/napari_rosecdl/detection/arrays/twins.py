"""A function that runs a CPU's kernel has a twin in `gpu/` for the tiles that lie on a torch device."""

from __future__ import annotations

from functools import singledispatch
from typing import cast

from napari_rosecdl.engine.kernel import Function


def has_twin(function: Function) -> Function:
    """The type of its first argument chooses."""
    return cast(Function, singledispatch(function))
