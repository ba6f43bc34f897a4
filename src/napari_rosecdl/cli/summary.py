"""What the command says of each file, and says again when it skips the file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from napari_rosecdl.cli.terminal import counted
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.review.confidence import spell_confidence, stored_confidence
from napari_rosecdl.review.units import overscan_notes


@dataclass(frozen=True)
class Summary:
    events: int
    confidence: float
    notes: tuple[str, ...]

    @classmethod
    def of(cls, result: Any, dataset: Dataset) -> Summary:
        notes = (*(result.first_pass or result).notes, *result.notes, *overscan_notes(dataset, dataset.region))
        return cls(len(result.detections), float(result.confidence), notes)

    @classmethod
    def joined(cls, parts: Sequence[Summary]) -> Summary:
        """A file of several images is trusted as far as its worst."""
        notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
        return cls(sum(part.events for part in parts), min(part.confidence for part in parts), notes)

    @classmethod
    def recorded(cls, fields: Any) -> Summary | None:
        """From a record of the ledger, if it has a sound one."""
        try:
            confidence, notes = stored_confidence(fields["confidence"]), tuple(map(str, fields["notes"]))
            return None if confidence is None else cls(int(fields["events"]), confidence, notes)
        except (TypeError, KeyError, ValueError, OverflowError):
            return None

    def __str__(self) -> str:
        return f"{counted(self.events, 'event')}, confidence {spell_confidence(self.confidence)}"
