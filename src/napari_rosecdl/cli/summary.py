"""What the command says of each file, and says again when it skips the file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from napari_rosecdl.cli.terminal import counted
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.rate_tables import summary_of
from napari_rosecdl.review.confidence import spell_confidence, stored_confidence
from napari_rosecdl.review.units import overscan_notes


@dataclass(frozen=True)
class Summary:
    events: int
    confidence: float
    notes: tuple[str, ...]
    planes: tuple[dict[str, list[Any]], ...]
    """For each of the file's images, the columns of its rows in summary.csv."""

    @classmethod
    def of(cls, result: Any, dataset: Dataset, part: int | None) -> Summary:
        notes = (*(result.first_pass or result).notes, *result.notes, *overscan_notes(dataset, dataset.region))
        planes = result.planes.assign(image=dataset.name, **({} if part is None else {"part": part}))
        return cls(len(result.detections), float(result.confidence), notes, (planes.to_dict("list"),))

    @classmethod
    def joined(cls, parts: Sequence[Summary]) -> Summary:
        """A file of several images is trusted as far as its worst."""
        notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
        planes = tuple(table for part in parts for table in part.planes)
        return cls(sum(part.events for part in parts), min(part.confidence for part in parts), notes, planes)

    @classmethod
    def recorded(cls, fields: Any) -> Summary | None:
        """From a record of the ledger, if it has a sound one."""
        try:
            confidence, notes = stored_confidence(fields["confidence"]), tuple(map(str, fields["notes"]))
            planes = tuple(fields["planes"])
            summary_of([pd.DataFrame(table).assign(file="") for table in planes])
            return None if confidence is None else cls(int(fields["events"]), confidence, notes, planes)
        except (TypeError, KeyError, ValueError, OverflowError):
            return None

    def __str__(self) -> str:
        rare, objects = (sum(sum(table[name]) for table in self.planes) for name in ("rare_objects", "objects"))
        share = f", {rare:,} of {counted(objects, 'object')} rare" if objects else ""
        return f"{counted(self.events, 'event')}, confidence {spell_confidence(self.confidence)}{share}"


def joint_summary(summaries: dict[str, Summary]) -> pd.DataFrame:
    return summary_of(
        [pd.DataFrame(table).assign(file=file) for file, own in summaries.items() for table in own.planes]
    )
