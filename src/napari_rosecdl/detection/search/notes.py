"""What a user should know of how their data was treated."""

from __future__ import annotations

from napari_rosecdl.detection.data.missing import fill_notes
from napari_rosecdl.detection.dictionary import angles
from napari_rosecdl.detection.search.search import Search

SHORT = 64
"""In atoms. In less, too few patterns stand alone to be told from rare ones."""


def notes_on(search: Search) -> tuple[str, ...]:
    planes, coder = search.planes, search.tile_scorer.coder
    notes = [*search.notes, *planes.notes, *fill_notes({value for coded in search.coded for value in coded.fills})]
    if coder.angles is not None:
        notes.append(angles.NOTE)
    if planes.is_signal and (atoms := len(planes) * planes.shape[1] / coder.dictionary.length) < SHORT:
        notes.append(
            f"The recording is short, only {atoms:.0f} times as long as its atoms, so events may be missed. "
            "Learn from a longer one, or set the atom size to the length of one pattern."
        )
    return (*notes, *coder.encoder.device.notes)
