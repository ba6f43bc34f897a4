"""`cached_property` without its lock, which before Python 3.12 makes each tile wait for all the others."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class once(Generic[Value]):
    def __init__(self, make: Callable[[Any], Value]) -> None:
        self._make, self.__doc__ = make, make.__doc__

    def __get__(self, owner: Any, _: type | None = None) -> Value:
        value = vars(owner)[self._make.__name__] = self._make(owner)
        return value
