"""tifffile logs a broken chain of pages and goes on, which would pass half a stack off as the whole."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import tifffile

from napari_rosecdl.errors import RoseCDLError

# Not every failure to read: Micro-Manager's display settings are often broken in a file whose pixels are sound.
_SIGNS_OF_DAMAGE = ("page offset", "offset to first", "corrupted", "series failed to read")
# The logger is one for all threads, and each may be reading another file.
_logged: ContextVar[list[str] | None] = ContextVar("logged", default=None)


@contextmanager
def logged_damage_raised() -> Iterator[None]:
    messages: list[str] = []
    # Never removed, since another thread may need it. Adding it again changes nothing.
    tifffile.logger().addFilter(_intercept)
    token = _logged.set(messages)
    try:
        yield
    finally:
        _logged.reset(token)
    for message in messages:
        if any(sign in message for sign in _SIGNS_OF_DAMAGE):
            raise RoseCDLError(f"is truncated or damaged ({message.rpartition('> ')[2]}). Copy or export it again.")


def _intercept(record: logging.LogRecord) -> bool:
    if (messages := _logged.get()) is not None:
        messages.append(record.getMessage())
    return messages is None
