"""A folder in which reviews are saved without being asked for, and which one viewer holds at a time."""

from __future__ import annotations

import hashlib
import json
import math
import shutil
import threading
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.atomic import atomic_path
from napari_rosecdl.io.reviewed_data import are_files
from napari_rosecdl.io.saved_review import load_review, save_review
from napari_rosecdl.io.suffixes import REVIEW_SUFFIX
from napari_rosecdl.review.confidence import is_low
from napari_rosecdl.review.events import UNREVIEWED
from napari_rosecdl.review.review import Review
from napari_rosecdl.review.run import Run

if TYPE_CHECKING:
    from filelock import BaseFileLock

_INDEX, _VERSION = "index.json", 1
_DATA_SUFFIX = ".data"
# So many letters of up to four bytes leave room in the 255 bytes of a name.
_NAME_END = 60
# Of data that has no file. More would keep the disk busy for long, and the verdicts waiting behind it.
_MAX_DATA_BYTES = 2**29


@dataclass(frozen=True)
class Card:
    """What is known of a review without opening it."""

    title: str
    n_events: int
    n_judged: int
    has_work: bool
    """Whether a person did anything to it, which no new run would bring back."""
    is_doubtful: bool
    worked_at: float | None = None
    """That of the review. An index from before reviews had it has none."""
    is_seen: bool = False

    @classmethod
    def of(cls, review: Review, title: str) -> Card:
        verdicts = review.events["verdict"]
        counts = len(verdicts), int((verdicts != UNREVIEWED).sum())
        return cls(title, *counts, review.state.has_work, is_low(review.confidence), review.worked_at, review.is_seen)

    @property
    def is_done(self) -> bool:
        """An image without events is done once somebody has looked for what was missed."""
        return self.n_judged == self.n_events and (self.n_events > 0 or self.is_seen)


def copy_of(review: Review) -> Review:
    """It was never saved, and saving it does not count for the original. The two share all their arrays."""
    copy = Review.from_state(review.state, review.threshold)
    copy.worked_at, copy.is_seen = review.worked_at, review.is_seen
    return copy


class Shelf:
    """Changes take effect at once, and wait in memory until `write` succeeds. Any thread may call any method."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.cards, self.about = _read_index(path / _INDEX)
        self._waiting: dict[str, Review | None] = {}
        self._is_index_stale = False
        self._data_written: WeakValueDictionary[str, Run] = WeakValueDictionary()
        self._memory, self._disk = threading.Lock(), threading.RLock()

    @cached_property
    def _hold(self) -> BaseFileLock:
        from filelock import FileLock  # slow to load, and the panel opens without it

        # The system frees it when its process dies. It lies outside, so that the folder never exists unheld.
        return FileLock(self.path.with_name(f"{self.path.name}.lock"), thread_local=False)

    @property
    def is_behind(self) -> bool:
        return bool(self._waiting) or self._is_index_stale

    def names(self) -> list[str]:
        """Of all reviews. A crash may have left one without its card."""
        saved = [file.stem for file in sorted(self.path.glob(f"[!.]*{REVIEW_SUFFIX}"))]
        with self._memory:
            return [name for name in dict.fromkeys([*saved, *self._waiting]) if self._waiting.get(name, True)]

    def has_work(self) -> bool:
        cards = (self.cards.get(name) for name in self.names())
        return any(card is None or card.has_work for card in cards) or any(self.path.glob("*/*"))

    def claim(self) -> bool:
        """False if another viewer holds the shelf."""
        from filelock import Timeout

        try:
            if not self._hold.is_locked:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._hold.acquire(timeout=0)
        except Timeout:
            return False
        except OSError as error:
            raise self._unwritable(error) from error
        return True

    def release(self, *, discard: bool = False) -> None:
        """An empty shelf is deleted."""
        with self._disk:
            if self._hold.is_locked:
                if is_gone := discard or not (self.names() or self.has_work()):
                    shutil.rmtree(self.path, ignore_errors=True)
                self._hold.release(force=True)
                with suppress(OSError):
                    if is_gone:
                        Path(self._hold.lock_file).unlink()

    def put(self, name: str, review: Review, title: str) -> None:
        card = Card.of(review, title)
        with self._memory:
            self._waiting[name], self.cards[name] = copy_of(review), card

    def remove(self, name: str) -> None:
        with self._memory:
            self._waiting[name] = None
            self.cards.pop(name, None)

    def describe(self, **about: Any) -> None:
        """Keep these JSON values in `about`."""
        with self._memory:
            self.about, self._is_index_stale = self.about | about, True

    def get(self, name: str, data: Any = None) -> Review | None:
        """A review that counts as not saved. `data` is as for `load_review`."""
        with self._disk:
            if (waiting := self._waiting.get(name)) is not None and waiting.run.data is None:
                # Loading is what gives it the data, and checks that.
                self.write()
            review = self._waiting[name] if name in self._waiting else self._load(name, data)
        return None if review is None else copy_of(review)

    def set_aside(self, name: str) -> Path:
        """Move a review that is not to be used to where no other takes its place."""
        with self._disk:
            self.write()
            target = self.keep_copy(self.file(name))
            self.file(name).unlink()
            self.remove(name)
        return target

    def keep_copy(self, file: Path) -> Path:
        """Of a file that is about to be replaced."""
        try:
            content = file.read_bytes()
            target = self.path / "set aside" / f"{hashlib.sha256(content).hexdigest()[:12]} {file.name[-_NAME_END:]}"
            target.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise self._unwritable(error) from error
        with atomic_path(target) as temporary:
            temporary.write_bytes(content)
        return target

    def write(self) -> None:
        """Each file whole or not at all. A review that fails goes on waiting, and does not stop the others."""
        with self._disk:
            if not self.is_behind:
                return
            if not self.claim():
                raise RoseCDLError(f"Another viewer is writing to {self.path}. Close the folder there.")
            with self._memory:
                waiting = dict(self._waiting)
            faults = []
            for name, review in waiting.items():
                try:
                    self._write_review(name, review)
                except (OSError, RoseCDLError) as error:
                    faults.append(error)
                    continue
                with self._memory:
                    self._is_index_stale = True
                    if self._waiting[name] is review:
                        del self._waiting[name]
            try:
                self._write_index()
            except (OSError, RoseCDLError) as error:
                self._is_index_stale = True
                faults.append(error)
            if faults:
                raise self._unwritable(faults[0]) from faults[0]

    def _write_review(self, name: str, review: Review | None) -> None:
        self.path.mkdir(exist_ok=True)
        data_file = self.file(name, _DATA_SUFFIX)
        if review is None:
            self.file(name).unlink(missing_ok=True)
        else:
            save_review(review, self.file(name), with_data=False)
        if review is None or not _needs_its_data(review.run):
            data_file.unlink(missing_ok=True)
            self._data_written.pop(name, None)
        elif self._data_written.get(name) is not review.run:
            # Once for each run, and not at every verdict.
            save_review(review, data_file, with_data=True)
            self._data_written[name] = review.run

    def _write_index(self) -> None:
        with self._memory:
            cards, about, self._is_index_stale = dict(self.cards), self.about, False
        index = {"version": _VERSION, "about": about, "cards": {name: asdict(card) for name, card in cards.items()}}
        self.path.mkdir(exist_ok=True)
        with atomic_path(self.path / _INDEX) as temporary:
            temporary.write_text(json.dumps(index), encoding="ascii")

    def _load(self, name: str, data: Any) -> Review | None:
        if not self.file(name).exists():
            return None
        if data is None and self.file(name, _DATA_SUFFIX).exists():
            # The verdicts open even if their data is damaged, or is that of the run before.
            with suppress(RoseCDLError):
                return load_review(self.file(name), load_review(self.file(name, _DATA_SUFFIX)).run.data)
        return load_review(self.file(name), data)

    def file(self, name: str, suffix: str = REVIEW_SUFFIX) -> Path:
        return self.path / (name + suffix)

    def _unwritable(self, error: BaseException) -> RoseCDLError:
        cause = getattr(error.__cause__ or error, "strerror", None) or str(error).rstrip(".")
        return RoseCDLError(
            f"Reviews cannot be saved automatically in {self.path.parent} ({cause}). "
            "Save yours under Export, or set ROSECDL_DATA_DIR to a folder that you may write to."
        )


def _needs_its_data(run: Run) -> bool:
    if run.data is None or are_files(run.recipe.sources):
        return False
    return math.prod(run.shape) * run.data.dtype.itemsize <= _MAX_DATA_BYTES


def _read_index(path: Path) -> tuple[dict[str, Card], dict[str, Any]]:
    """It only sums up the reviews, so one that is missing, damaged or newer counts as empty."""
    with suppress(OSError, ValueError, TypeError, LookupError, AttributeError):
        index = json.loads(path.read_bytes())
        if index["version"] == _VERSION:
            return {name: Card(**card) for name, card in index["cards"].items()}, dict(index["about"])
    return {}, {}
