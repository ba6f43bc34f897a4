"""How a run can end."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

from napari_rosecdl.cli.terminal import Terminal, counted
from napari_rosecdl.errors import UNREADABLE, RoseCDLError, brief, fault_of_installation


class Exit(IntEnum):
    DONE = 0
    BAD_FILES = 1
    CANNOT_START = 2
    CANNOT_WRITE = 3
    INTERRUPTED = 130


class OutputError(Exception):
    """The disk refuses an output. It would refuse the next file's too, so the run ends."""


def conclude(summary: str, n_failed: int, terminal: Terminal) -> Exit:
    """Say the last line of a run that went through all its files."""
    terminal.say(summary + f" ({counted(n_failed, 'file')} failed)" * bool(n_failed))
    return Exit.BAD_FILES if n_failed else Exit.DONE


@contextmanager
def writing() -> Iterator[None]:
    """Tell a fault of the disk from one of the data."""
    try:
        yield
    except RoseCDLError as error:
        if isinstance(error.__cause__, OSError):
            raise OutputError(str(error)) from error
        raise
    except OSError as error:
        place = error.filename or "the output"
        raise OutputError(f"Cannot write {place}: {error.strerror}. Make room, or choose another --out.") from error


def cause_of(error: Exception, file: str) -> str:
    """One line that names the file and what went wrong with it."""
    text = " ".join(str(error).split())
    if not isinstance(error, RoseCDLError):
        is_unreadable = UNREADABLE in getattr(error, "__notes__", ())
        fault = "could not be read to its end, and may be damaged" if is_unreadable else "could not be processed"
        text = fault_of_installation(error) or f"{fault} ({type(error).__name__}: {brief(error)})."
    return text if text.startswith(f"{file}:") else f"{file}: {text}"
