"""What earlier viewers left unsaved. This one holds it while it is on offer, so that no two restore the same."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.gui.autosave import Autosave
from napari_rosecdl.io.data_folder import claim_unsaved, interrupted_folder
from napari_rosecdl.io.shelf import Shelf
from napari_rosecdl.review.review import Review


class Left(NamedTuple):
    shelf: Shelf
    name: str

    @property
    def title(self) -> str:
        card = self.shelf.cards.get(self.name)
        return "an image" if card is None else card.title


class Recovery:
    def __init__(self, autosave: Autosave) -> None:
        self._autosave = autosave
        self._left: list[Left] = []
        self.folder: Path | None = None
        """The folder job that was open."""

    def look(self) -> None:
        for shelf in claim_unsaved():
            self._autosave.hold(shelf)
            self._left += [Left(shelf, name) for name in shelf.names()]
        if (interrupted := interrupted_folder()) is not None:
            # Its verdicts are safe and come back with the folder, so it is offered only this once.
            self.folder = Path(str(interrupted.about.get("folder")))
            self._autosave.hold(interrupted)
            self._autosave.let_go(interrupted)

    @property
    def titles(self) -> list[str]:
        return [left.title for left in self._left]

    def read(self) -> tuple[dict[Left, Review], list[str]]:
        """The reviews, and a line for each that cannot be read. Touches no viewer."""
        reviews, faults = {}, []
        for left in self._left:
            try:
                if (review := left.shelf.get(left.name)) is not None:
                    reviews[left] = review
            except RoseCDLError as error:
                faults.append(f"{left.title}: {error}")
        return reviews, faults

    def restored(self, left: Left, review: Review) -> None:
        self._autosave.adopt(review, *left)
        self._left.remove(left)

    def put_off(self) -> None:
        self._left, self.folder = [], None

    def discard(self) -> None:
        for shelf, name in self._left:
            shelf.remove(name)
        self._left = []
