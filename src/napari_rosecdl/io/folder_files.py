"""What the files of a folder are: images, the further channels of one, or labels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.readers.file_sets import state_on_disk
from napari_rosecdl.io.reading import read
from napari_rosecdl.io.siblings import by_field, channel_of, label_files, names_of


class Item(NamedTuple):
    """One image or signal. A file counts as one until it is read and proves to hold several."""

    file: str
    part: int | None = None
    joined: tuple[str, ...] = ()
    """The files of its further channels."""

    @property
    def title(self) -> str:
        if self.joined:
            return f"{self.file} + {', '.join(channel_of(file)[1] for file in self.joined)}"
        return self.file if self.part is None else f"{self.file} [{self.part}]"


class FolderFiles:
    def __init__(self, folder: Path, files: Sequence[Path], is_judged: Callable[[Item], bool]) -> None:
        """A file that `is_judged` is an image, whatever its name."""
        labels = {file: named for file, named in label_files(files).items() if not is_judged(Item(file.name))}
        images = [file.name for file in files if file not in labels]
        self.folder, self.every = folder, files
        self._labels = {named: file for file, named in labels.items()}
        self.alone = {file: Item(file) for file in images}
        self.joined = {first: Item(first, None, tuple(others)) for first, *others in by_field(images)}
        """By their first file, as those of `alone` are."""

    @property
    def can_join(self) -> bool:
        return len(self.joined) < len(self.alone)

    @property
    def label_endings(self) -> list[str]:
        return sorted({ending for _, ending in self._labels})

    def paths(self, item: Item) -> tuple[Path, ...]:
        """As `read` takes them."""
        return tuple(self.folder / file for file in (item.file, *item.joined))

    def state(self, item: Item) -> list[int]:
        """It changes when any of them does, and ends in the time of the last change."""
        counts, sizes, times = zip(*map(state_on_disk, self.paths(item)), strict=True)
        return [sum(counts), sum(sizes), max(times)]

    def labels_of(self, item: Item, ending: str) -> Any:
        """From the file whose name adds this ending to the item's own, or to that of its whole field."""
        names = [*sorted(names_of(self.paths(item))), channel_of(item.file)[0].name.casefold()]
        if not (files := [self._labels[name, ending] for name in names if (name, ending) in self._labels]):
            raise RoseCDLError(
                f"There is no label file beside the image. Add one, whose name adds {ending} to its own."
            )
        if item.part is not None:
            raise RoseCDLError("The file holds several images, and has one label file. Save each image by itself.")
        return read(files[0]).data
