"""How a result was made, in enough detail to make it again."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_rosecdl.detection.lessons.lesson import Lesson
    from napari_rosecdl.review.units import Calibration


@dataclass(frozen=True)
class Source:
    """Where an array came from. The first of `path`, `sample`, `review` and `layer` that is set is used."""

    path: Path | None = None
    """A file that `read` opens."""
    sample: str = ""
    """A generator in `samples`, called with no arguments."""
    review: Path | None = None
    """A saved review that holds the data."""
    layer: str = ""
    """The name of a napari layer."""
    part: int = 0
    """Which of the file's images, as `read` counts them."""
    level: int = 0
    """Of a pyramid; 0 is the finest."""
    channel: int | None = None
    """One channel of the file."""
    joined: tuple[str, ...] = ()
    """The names of the files beside `path` that hold its further channels."""

    @classmethod
    def of(cls, dataset: Calibration) -> Source:
        return cls(path=dataset.path, part=dataset.part, joined=dataset.joined)

    @property
    def files(self) -> tuple[Path, ...]:
        return () if self.path is None else (self.path, *(self.path.parent / name for name in self.joined))

    def __post_init__(self) -> None:
        _anchor(self, "path")
        _anchor(self, "review")


@dataclass(frozen=True, eq=False)
class Recipe:
    """What a `Result` cannot tell about its own making. Several sources are the channels of one image."""

    sources: tuple[Source, ...] = ()
    """By default the file of the review's dataset."""
    reference: tuple[Source, ...] = ()
    """What the model learned from, if not the data itself."""
    reference_axes: str | None = None
    model_path: Path | None = None
    """The file of a model that was loaded and not learned."""
    controls: tuple[Source, ...] = field(default=(), kw_only=True)
    """The files of a folder that the model learned from."""

    # A review fills in the rest as it goes.
    region: Any = None
    """The boolean array given to `detect`."""
    learn_region: Any = None
    """The boolean array given to `fit`."""
    settings: dict[str, Any] = field(default_factory=dict)
    is_model_unknown: bool = False
    """The model learned from other data, and nobody said which."""
    normal_positions: tuple[tuple[int, ...], ...] = ()
    residual_threshold: float | None = None
    lesson: Lesson | None = None
    has_labels: bool = False
    """The objects were the user's own."""

    def __post_init__(self) -> None:
        _anchor(self, "model_path")
        object.__setattr__(self, "settings", anchored(self.settings))

    def file_names(self) -> dict[str, str]:
        """The last part of each absolute path that it holds, which may be of another system. The longest are first."""
        paths = [path for x in self.sources + self.reference + self.controls for path in (*x.files, x.review)]
        taught = (self.lesson.path, self.lesson.subject.backbone) if self.lesson else ()
        texts = {str(path) for path in (*paths, self.model_path, self.settings.get("backbone"), *taught) if path}
        absolute = [text for text in texts if PureWindowsPath(text).root]
        return {text: PureWindowsPath(text).name for text in sorted(absolute, key=len, reverse=True)}


def backbone_folder(backbone: object) -> Path | None:
    """The absolute path of a backbone that is a folder, and None for a name on the hub."""
    if not isinstance(backbone, str | os.PathLike) or backbone in ("", "auto"):
        return None
    # Path's own methods raise at an unknown user or a very long name, and this may be any text that was typed.
    folder = os.path.expanduser(backbone)  # noqa: PTH111
    return Path(folder).absolute() if os.path.isdir(folder) else None  # noqa: PTH112


def anchored(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings with a backbone's folder as absolute text, which means the same from any other folder."""
    folder = backbone_folder(settings.get("backbone"))
    return settings if folder is None else settings | {"backbone": str(folder)}


def _anchor(owner: object, name: str) -> None:
    """Make a path absolute now, since the script may be asked for, or run, in another folder."""
    if (path := getattr(owner, name)) is not None:
        object.__setattr__(owner, name, Path(path).expanduser().absolute())
