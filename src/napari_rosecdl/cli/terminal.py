"""What the command prints: results on standard output, problems and progress bars on standard error."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from napari_rosecdl.errors import RoseCDLWarning

if TYPE_CHECKING:
    from napari_rosecdl.detection.progress import Progress, ProgressCallback


class Terminal:
    def __init__(self, *, quiet: bool) -> None:
        self._quiet = quiet

    @property
    def has_bars(self) -> bool:
        return not self._quiet and sys.stderr.isatty()

    def say(self, line: str) -> None:
        if not self._quiet:
            _print(line, sys.stdout)

    def aside(self, line: str) -> None:
        if not self._quiet:
            _print(line, sys.stderr)

    def problem(self, line: str) -> None:
        _print(line, sys.stderr)

    def warn(self, label: str, message: str) -> None:
        self.problem(f"warning: {label}: {message}")

    @contextmanager
    def working_on(self, label: str, done: int = 0, total: int = 1) -> Iterator[ProgressCallback]:
        """Show bars for this file and for all of them, and print the warnings of the work as plain lines."""
        with warnings.catch_warnings(record=True) as caught, self._bars(label, done, total) as show:
            warnings.simplefilter("always", RoseCDLWarning)
            yield show
        for message in dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, RoseCDLWarning)):
            self.warn(label, message)

    @contextmanager
    def _bars(self, label: str, done: int, total: int) -> Iterator[ProgressCallback]:
        from rich import progress as bars
        from rich.console import Console

        columns = (bars.SpinnerColumn(), bars.TextColumn("{task.description}", markup=False), bars.BarColumn())
        with bars.Progress(
            *columns,
            bars.TaskProgressColumn(),
            bars.TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            disable=not self.has_bars,
        ) as display:
            display.add_task(f"file {done + 1} of {total}", total=total, completed=done, visible=total > 1)
            task = display.add_task(f"{_printable(label)}: reading", total=1)

            def show(progress: Progress) -> None:
                description = f"{_printable(label)}: {progress.stage}"
                if description != display.tasks[task].description:
                    display.reset(task, description=description)
                display.update(task, completed=progress.fraction)

            yield show


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _printable(text: str) -> str:
    """A file's name may hold line breaks, or a terminal's control codes."""
    return "".join(character if character.isprintable() else "?" for character in text)


def _print(line: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    print(_printable(line).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
