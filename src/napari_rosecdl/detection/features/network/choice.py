"""What the setting `backbone` means. It stands apart so that the panel has it without the solver."""

from __future__ import annotations

import os

AUTO = "auto"


def named(backbone: str | os.PathLike[str] | None) -> str | None:
    """The network that the user has named, if any. It is the same however it is spelled: a name on the hub, or a
    folder's absolute path."""
    if backbone is None or backbone == AUTO:
        return None
    folder = os.path.expanduser(backbone)  # noqa: PTH111, since Path's raises for an unknown user
    return os.path.realpath(folder) if os.path.isdir(folder) else os.fspath(backbone)  # noqa: PTH112
