"""What holds during every public call that computes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from napari_rosecdl.engine.compiling import compile_ahead
from napari_rosecdl.engine.threads import libraries_on_one_thread
from napari_rosecdl.errors import RoseCDLError, fault_of_installation, is_out_of_memory


@contextmanager
def running() -> Iterator[None]:
    compile_ahead()
    try:
        with libraries_on_one_thread():
            yield
    except OSError as error:
        if advice := fault_of_installation(error):
            error.add_note(advice)
        raise
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        raise RoseCDLError("The machine ran out of memory. Use fewer or smaller atoms, or a smaller batch.") from error
