"""Whether a cluster's workers run the same code as this process. With other code they would give other events."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

from napari_rosecdl.errors import RoseCDLError


def _code_checksum() -> str:
    """The version number would not tell two clones apart. Read as text, since git may change the ends of lines."""
    package = Path(__file__).parents[2]
    files = [file for folder in ("engine", "detection", "io") for file in (package / folder).rglob("[!.]*.py")]
    return hashlib.sha256("".join(sorted(file.read_text("utf-8") for file in files)).encode()).hexdigest()


CODE = _code_checksum()
"""Taken at import, since an upgrade changes the files under a worker that goes on running."""


def check_code(expected: str) -> None:
    if expected != CODE:
        raise _refusal("A worker")


def check_workers(client: Any) -> None:
    # A worker with an older release, or with none, fails to unpickle the call.
    for address, outcome in client.run(check_code, CODE, on_error="return").items():
        # One that has just died is no concern: its tiles go to the others.
        if isinstance(outcome, Exception) and not isinstance(outcome, OSError):
            raise _refusal(f"The worker at {address}") from outcome


def _refusal(worker: str) -> RoseCDLError:
    return RoseCDLError(
        f"{worker} has another version of napari-rosecdl, or none. "
        "Install the same one everywhere, and restart the workers and this program."
    )
