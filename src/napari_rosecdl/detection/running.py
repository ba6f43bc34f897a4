"""What holds during every public call that computes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from napari_rosecdl.engine.threads import libraries_on_one_thread
from napari_rosecdl.errors import RoseCDLError


def is_out_of_memory(error: BaseException) -> bool:
    words = ("out of memory", "can't allocate memory")
    return isinstance(error, MemoryError) or (isinstance(error, RuntimeError) and any(w in str(error) for w in words))


@contextmanager
def running() -> Iterator[None]:
    try:
        with libraries_on_one_thread():
            yield
    except NotImplementedError as error:
        if "device" not in str(error) and "backend" not in str(error):
            raise
        raise RoseCDLError('This torch lacks an operation on the chosen device. Use device "cpu".') from error
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        raise RoseCDLError(
            'The device ran out of memory. Use fewer or smaller atoms, a smaller batch, or device "cpu".'
        ) from error
