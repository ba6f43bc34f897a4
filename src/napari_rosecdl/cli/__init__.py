"""The `rosecdl` command."""

from __future__ import annotations

import signal
from collections.abc import Sequence
from importlib import import_module

from napari_rosecdl.cli.arguments import parse
from napari_rosecdl.cli.exits import Exit, OutputError
from napari_rosecdl.cli.terminal import Terminal
from napari_rosecdl.errors import RoseCDLError, fault_of_installation


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    options = parse(argv)
    terminal = Terminal(quiet=options.quiet)
    # Job schedulers end a run with SIGTERM, which deserves the same tidy exit as Ctrl-C.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        # Imported late, so that help and usage errors come at once.
        return import_module(f"napari_rosecdl.cli.{options.command}").run(options, terminal)
    except KeyboardInterrupt:
        terminal.problem("Interrupted. Nothing is half-written; run the same command to go on.")
        return Exit.INTERRUPTED
    except OutputError as error:
        terminal.problem(f"error: {error} Then run the same command to go on.")
        return Exit.CANNOT_WRITE
    except RoseCDLError as error:
        terminal.problem(f"error: {error}")
        return Exit.CANNOT_START
    except OSError as error:
        if (advice := fault_of_installation(error)) is None:
            raise
        terminal.problem(f"error: {advice}")
        return Exit.CANNOT_START
    finally:
        signal.signal(signal.SIGTERM, previous)
