"""The files of a folder as one piece of work. Their reviews wait on a shelf, and no image is held."""

from __future__ import annotations

import hashlib
import math
import os
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.atomic import atomic_path
from napari_rosecdl.io.catalogue import catalogue, dataset_of, joined, write_csv
from napari_rosecdl.io.data_folder import abandoned_shelves
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.folder_files import FolderFiles, Item
from napari_rosecdl.io.rate_tables import summary_of
from napari_rosecdl.io.reading import read, read_parts
from napari_rosecdl.io.review_copies import is_superseded, load_for, load_with, of_this_data, worked_on_since
from napari_rosecdl.io.reviewed_data import are_files
from napari_rosecdl.io.saved_review import save_review
from napari_rosecdl.io.shelf import Card, Shelf, copy_of
from napari_rosecdl.io.suffixes import REVIEW_SUFFIX
from napari_rosecdl.review.review import Review

if TYPE_CHECKING:
    import pandas as pd

# Leaves room, within the 255 bytes of a file's name, for letters of four bytes and for the endings.
_NAME_LETTERS = 40
# A file or two may have been replaced since the folder was moved.
_FILES_TRIED = 3
_NO_REVIEWS = "No file of this folder has a review. Press Detect first."


class Visit(NamedTuple):
    item: Item
    dataset: Dataset
    review: Review | None
    note: str = ""


class FolderJob:
    def __init__(self, folder: Path, files: Sequence[Path], shelf: Shelf, opened: Sequence[Dataset] = ()) -> None:
        """`opened` is the parts of a file that has just been read. They serve the job's first reading, if it is of
        that file."""
        self.folder, self.shelf, self._opened = folder, shelf, opened
        self.files = FolderFiles(folder, files, lambda item: (card := self.card(item)) is not None and card.has_work)
        self.faults: dict[Item, str] = {}
        """One line for each item that could not be read or searched."""
        self.n_changes = 0
        """How often a review's events, verdicts or threshold have changed. What was counted before is stale."""
        self._notes: dict[Item, str] = {}
        """What `gather` has to say of an item when it is next visited."""
        self._earlier: list[Shelf] = []
        """The shelves that this folder had at other paths."""
        self.lock = threading.RLock()
        """Hold it from reading a review to keeping the changed one, so that nobody opens the old one in between."""

    @property
    def joins(self) -> bool:
        """Whether the files of one field's channels are read as one image. Each way has reviews of its own."""
        return self.files.can_join and self.shelf.about.get("joins") is True

    @joins.setter
    def joins(self, joins: bool) -> None:
        self.shelf.describe(joins=joins)
        self.n_changes += 1
        self.faults.clear()

    @property
    def _files(self) -> dict[str, Item]:
        return self.files.joined if self.joins else self.files.alone

    @property
    def fields(self) -> list[tuple[Path, ...]]:
        """Each as `read` takes it."""
        return [*map(self.files.paths, self._files.values())]

    @property
    def items(self) -> list[Item]:
        return [item for file in self._files for item in self._items_of(file)]

    def card(self, item: Item) -> Card | None:
        """None until the item is searched."""
        return self.shelf.cards.get(_name(item))

    def is_done(self, item: Item) -> bool:
        return (card := self.card(item)) is not None and card.is_done

    def tally(self) -> tuple[int, int]:
        """How many items are done, and of how many. Those that were skipped do not count."""
        sound = [item for item in self.items if item not in self.faults]
        return sum(map(self.is_done, sound)), len(sound)

    def keep(self, item: Item, review: Review, *, is_changed: bool = True) -> None:
        self.n_changes += is_changed
        self.shelf.put(_name(item), review, item.title)
        self.faults.pop(item, None)

    def skip(self, item: Item, cause: str) -> None:
        cause = cause.removeprefix(f"{self.folder / item.file}: ")
        self.faults[item] = f"{item.title}: {cause}"

    def read(
        self, items: Sequence[Item], progress: ProgressCallback
    ) -> Iterator[tuple[Item, Dataset, ProgressCallback]]:
        """Each item's data in turn, with a callback for the progress of work on it. Bad files go to `faults`."""
        by_file: dict[str, list[Item]] = {}
        for item in items:
            by_file.setdefault(item.file, []).append(item)
        for done, (file, wanted) in enumerate(by_file.items()):
            title = f"{file}, {done + 1:,} of {len(by_file):,}"
            within = partial(_report, progress, title, done, len(by_file))
            within(Progress("preparing", 0))
            try:
                parts = self._read_file(file)
            except RoseCDLError as error:
                for item in wanted:
                    self.skip(item, str(error))
                continue
            is_new = not all(item in parts for item in wanted)
            for item in list(parts) if is_new else wanted:
                yield item, parts.pop(item), within

    def gather(self, progress: ProgressCallback) -> None:
        """Bring the cards up to date: with the reviews that lie beside the files, those that were made while the folder
        was somewhere else, and the files that have changed."""
        for shelf in abandoned_shelves():
            if shelf not in self._earlier and self._was_of_this_folder(shelf, progress):
                self._earlier.append(shelf)
        self._learn_parts()
        doubtful = []
        for item in self.items:
            progress(Progress("preparing", 0))
            card = self.card(item)
            if card is None and not self.shelf.file(_name(item)).exists():
                if not self._take_in_unread(item):
                    doubtful.append(item)
            elif self._is_touched(item) or self._later_copies(item, (card and card.worked_at) or 0):
                doubtful.append(item)
        for item, dataset, _ in self.read(doubtful, progress):
            self._notes[item] = self.visit(item, dataset).note

    def visit(self, item: Item, dataset: Dataset) -> Visit:
        """With the item's newest review, if it has one. One that is damaged, or is of other data, is set aside, and so
        is an older one with verdicts of its own."""
        name, note = _name(item), self._notes.pop(item, "")
        with self.lock:
            try:
                review = of_this_data(partial(self.shelf.get, name), dataset)
            except RoseCDLError:
                review, place = None, self.shelf.set_aside(name)
                note = f"{item.title}: it, or its review, has changed. The old review is {place}."
            since = -math.inf if review is None else review.worked_at
            copies = (load_with(dataset, self.folder, path) for path in self._later_copies(item, since))
            if (later := next((copy for copy in copies if copy and copy.worked_at > since), None)) is not None:
                if review is not None and not later.state.holds_work_of(review.state):
                    note = f"{item.title}: a newer review was found. The older is {self.shelf.set_aside(name)}."
                self.keep(item, later)
                review = copy_of(later)
            self._note_state(item)
        return Visit(item, dataset, review, note)

    def reviews(self, progress: ProgressCallback, items: Sequence[Item] | None = None) -> Iterator[tuple[Item, Review]]:
        """Of those items that have one, by default all, each with its data. Give a changed one to `keep`."""
        names, beside = set(self.shelf.names()), self.review_paths(self.folder)
        items = self.items if items is None else items
        known = [item for item in items if _name(item) in names or beside[item].exists()]
        for item, dataset, _ in self.read(known, progress):
            visit = self.visit(item, dataset)
            if visit.review is not None:
                yield item, visit.review
            elif visit.note:
                self.faults[item] = visit.note

    def protect(self, path: Path) -> None:
        if os.path.realpath(path) in {os.path.realpath(file) for file in self.files.every}:
            raise RoseCDLError(f"{path} is one of the files that were searched. Export under another name.")

    def summary(self, progress: ProgressCallback, ending: str | None = None) -> pd.DataFrame:
        """The rates of each plane of each item that has a review. Each is searched again, one at a time.

        The objects are found, or are those of the label files with this `ending`.
        """
        tables, last = [], [Progress("preparing", 0)]

        def remembering(step: Progress) -> None:
            last[0] = step
            progress(step)

        def idle(_: Progress) -> None:
            """The bar stays at this file, and the work can still be cancelled."""
            progress(last[0])

        for item, shelved in self.reviews(remembering):
            # With a run of its own, since the review in view may be counted with other labels.
            review = Review.from_state(replace(shelved.state, run=replace(shelved.run)), shelved.threshold)
            try:
                review.use_labels(ending and self.files.labels_of(item, ending), progress=idle)
                planes = review.rates(progress=idle).planes
            except RoseCDLError as error:
                raise RoseCDLError(f"{item.title}: {error}") from error
            planes = planes.assign(file=item.file, image=dataset_of(review.run).name)
            tables.append(planes if item.part is None else planes.assign(part=item.part))
        if not tables:
            raise RoseCDLError(_NO_REVIEWS)
        return summary_of(tables)

    def write_figure(self, path: Path, progress: ProgressCallback) -> set[Item]:
        """The strongest events of all images. Returns the items that they were chosen from."""
        from napari_rosecdl.io import figure  # brings numba

        self.protect(path)
        seen: set[Item] = set()

        def panels() -> Iterator[list[figure.Panel]]:
            for item, review in self.reviews(progress):
                if not review.run.is_signal:
                    seen.add(item)
                    yield figure.panels_of(review, item.title)

        with atomic_path(path) as temporary:
            figure.write_figure(figure.strongest(panels()), temporary, path.suffix.lower(), progress)
        return seen

    def write_catalogue(self, path: Path, progress: ProgressCallback) -> set[Item]:
        """Returns the items that are in it."""
        self.protect(path)
        tables = {}
        for item, review in self.reviews(progress):
            table = catalogue(review.events, dataset_of(review.run)).reset_index(names="event").assign(file=item.file)
            if table.empty:
                # A row with only the file's name tells that it was searched.
                table = table.convert_dtypes().reindex([0]).assign(file=item.file)
            tables[item] = table if item.part is None else table.assign(part=item.part)
        if not tables:
            raise RoseCDLError(_NO_REVIEWS)
        write_csv(joined(list(tables.values())), path)
        return set(tables)

    def review_paths(self, target: Path) -> dict[Item, Path]:
        return {item: _review_path(item, target) for item in self.items}

    def save_reviews(self, target: Path, progress: ProgressCallback) -> set[Item]:
        """As one saved review for each item, which names its file in place of holding the data."""
        paths, saved = self.review_paths(target), set()
        for item, review in self.reviews(progress):
            if paths[item].is_file() and not is_superseded(paths[item], review):
                self.shelf.keep_copy(paths[item])
            save_review(review, paths[item], with_data=False if are_files(review.run.recipe.sources) else None)
            saved.add(item)
        return saved

    def _later_copies(self, item: Item, time: float) -> list[Path]:
        paths = _review_path(item, self.folder), *(shelf.file(_name(item)) for shelf in self._earlier)
        return worked_on_since(paths, time)

    def _take_in_unread(self, item: Item) -> bool:
        """Its review, for the list of files: the data is compared at its visit. False if that cannot wait, since the
        file has changed after the review was saved."""
        for path in self._later_copies(item, -math.inf):
            with suppress(RoseCDLError, OSError):
                if path.stat().st_mtime_ns < self.files.state(item)[-1]:
                    return False
                self.keep(item, load_for(self.folder, path))
                break
        return True

    def _was_of_this_folder(self, shelf: Shelf, progress: ProgressCallback) -> bool:
        """Whether it has news of files here. Names such as 1.tif are in many folders, so some content must agree."""
        parts = shelf.about.get("parts", {})
        items = [Item(file, part) for file in self.files.alone for part in parts.get(file, [None])]
        items += [item for item in self.files.joined.values() if item.joined]
        news = [item for item in items if _is_news(shelf.cards.get(_name(item)), self.card(item))]
        for item in news[:_FILES_TRIED]:
            progress(Progress("preparing", 0))
            with suppress(RoseCDLError):
                if load_with(read(self.files.paths(item), item.part), self.folder, shelf.file(_name(item))):
                    return True
        return False

    def _is_touched(self, item: Item) -> bool:
        """Whether its file's size or time has changed since its last visit."""
        known = self.shelf.about.get("states", {}).get(item.title)
        return known is not None and known != self.files.state(item)

    def _note_state(self, item: Item) -> None:
        states, state = self.shelf.about.get("states", {}), self.files.state(item)
        if states.get(item.title) != state:
            self.shelf.describe(states=states | {item.title: state})

    def _learn_parts(self) -> None:
        """A file's reviews tell which images it holds, before it is read."""
        parts: dict[str, list[int | None]] = {}
        for path in sorted(self.folder.glob(f"*]{REVIEW_SUFFIX}"), key=lambda path: (len(path.name), path.name)):
            if match := re.fullmatch(r"(.+) \[(\d+)]", path.stem):
                parts.setdefault(match[1], []).append(int(match[2]))
        for shelf in (*self._earlier, self.shelf):
            parts |= shelf.about.get("parts", {})
        if parts != self.shelf.about.get("parts", {}):
            self.shelf.describe(parts=parts)

    def _items_of(self, file: str) -> list[Item]:
        if (item := self._files.get(file)) and item.joined:
            return [item]
        return [Item(file, part) for part in self.shelf.about.get("parts", {}).get(file, [None])]

    def _read_file(self, file: str) -> dict[Item, Dataset]:
        opened, self._opened = self._opened, ()
        if (first := self._items_of(file)[0]).joined:
            self.faults.pop(first, None)
            return {first: read(self.files.paths(first))}
        parts = opened if opened and opened[0].path == self.folder / file else read_parts(self.folder / file)
        numbers = [None] if len(parts) == 1 else [part.part for part in parts]
        for item in self._items_of(file):
            self.faults.pop(item, None)
        if numbers != [item.part for item in self._items_of(file)]:
            self.shelf.describe(parts=self.shelf.about.get("parts", {}) | {file: numbers})
        return dict(zip(self._items_of(file), parts, strict=True))


def _is_news(theirs: Card | None, ours: Card | None) -> bool:
    if theirs is None or ours is None:
        return theirs is not None
    return theirs.has_work if theirs.worked_at is None else theirs.worked_at > (ours.worked_at or 0)


def _report(progress: ProgressCallback, title: str, done: int, total: int, step: Progress) -> None:
    progress(Progress(title, (done + step.fraction) / total))


def _review_path(item: Item, folder: Path) -> Path:
    return folder / (item.title + REVIEW_SUFFIX)


def _name(item: Item) -> str:
    """It begins as the file's does, for whoever looks at the shelf. Some disks ignore letter case."""
    return f"{item.file[:_NAME_LETTERS]}-{hashlib.sha256(os.fsencode(item.title)).hexdigest()[:12]}"
