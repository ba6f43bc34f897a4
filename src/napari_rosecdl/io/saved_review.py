"""A whole review in a file. It holds its own table of events, so that it opens without the detector's help."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.archive import Arrays, Format, read_archive, reporting_damage, write_archive
from napari_rosecdl.io.catalogue import dataset_of
from napari_rosecdl.io.fingerprints import fingerprint, is_whole
from napari_rosecdl.io.reviewed_data import NO_DATA, are_files, attach_data
from napari_rosecdl.io.saved_dataset import decode_dataset, encode_dataset
from napari_rosecdl.io.saved_recipe import decode_recipe, encode_recipe
from napari_rosecdl.review import events
from napari_rosecdl.review.confidence import stored_confidence
from napari_rosecdl.review.review import Review
from napari_rosecdl.review.run import Run
from napari_rosecdl.review.state import State, fault_in

if TYPE_CHECKING:
    from napari_rosecdl.detection.model import RoseCDL

_FORMAT = Format("review", version=4, max_bytes=5 * 2**30)
# Past this a save takes more than a few seconds, and a second copy of the data starts to cost.
_MAX_COPIED_BYTES = 2**29
# Data that has no file would be lost if left out, so it is kept as long as the format has room.
_MAX_RESCUED_BYTES = 2**32
_NO_MODEL = "The review's model cannot be used."


def save_review(review: Review, path: str | os.PathLike[str], *, with_data: bool | None = None) -> None:
    """Write a review, whole or not at all. The ending that napari opens is `.rosecdl`.

    By default the data goes in too, up to 512 MiB, or up to 4 GiB if it has no file of its own. So do your own
    labels, up to 512 MiB.
    """
    state, threshold, worked_at = review.state, review.threshold, review.worked_at
    run = state.run
    if holds_data := _holds_data(run, with_data):
        run.check_data()
    if run.data is not None and not is_whole(run.fingerprint):
        run.fingerprint = fingerprint(run.data, run.axes)
    recipe, recipe_arrays = encode_recipe(run.recipe)
    dataset, dataset_arrays = encode_dataset(dataset_of(run), with_data=holds_data)
    fields = {
        "axes": run.axes,
        "shape": run.shape,
        "threshold": threshold,
        "suggested_threshold": run.suggested_threshold,
        "n_candidates": run.n_candidates,
        "pattern_names": dict(state.names),
        "notes": [note for note in run.notes if not note.startswith(NO_DATA)],
        "confidence": run.confidence,
        "fingerprint": run.fingerprint,
        "worked_at": worked_at,
        "is_seen": review.is_seen,
        "dataset": dataset,
        "recipe": recipe,
    }
    arrays = {"atoms": run.atoms, "rare_atoms": run.rare_atoms, **recipe_arrays, **dataset_arrays}
    for name, kind in events.column_types(run.axes).items():
        column = state.table[name].tolist()
        # An array of text gives every entry the room of the longest.
        is_long = name == "outline"
        arrays[f"events/{name}"] = np.frombuffer(";".join(column).encode(), "u1") if is_long else np.array(column, kind)
    if run.labels is not None and with_data is not False and _bytes_of(run.labels) <= _MAX_COPIED_BYTES:
        arrays["labels"] = np.ma.filled(np.asanyarray(run.labels[...]), 0)
    if run.model is not None:
        from napari_rosecdl.io.saved_model import stored_model  # brings numba, which a model has loaded anyway

        # What an image says of itself is learned again from it, and would make each review far larger.
        is_needed = run.result is None or run.result._search.controls is not None
        fields["model"], model_arrays = stored_model(run.model, with_normal=is_needed)
        arrays |= {f"model/{name}": array for name, array in model_arrays.items()}
    write_archive(path, _FORMAT, fields, arrays)
    review.mark_saved(state, threshold)


def load_review(path: str | os.PathLike[str], data: Any = None) -> Review:
    """Read a review that `save_review` wrote. Nothing is detected again, and no code in the file is run.

    Data that is not in the file is sought where it was, then beside the review. If it is elsewhere, give it as `data`:
    a path, a `Dataset` or an array. Without it the review still opens, and `review.notes` says what it lacks.
    """
    review = load_without_data(path)
    attach_data(review.run, Path(path).expanduser().absolute(), data)
    return review


def load_without_data(path: str | os.PathLike[str]) -> Review:
    """Data that is not in the file is not sought."""
    fields, arrays = read_archive(path, _FORMAT)
    with reporting_damage(path, _FORMAT):
        state = _decode(fields, arrays)
        threshold = float(fields["threshold"])
        if not math.isfinite(threshold):
            raise ValueError("its threshold is not a number")
        review = Review.from_state(state, threshold)
        review.worked_at = _worked_at(fields, path) if state.has_work or "worked_at" in fields else 0.0
    review.is_seen = fields.get("is_seen") is True
    review.mark_saved(state, threshold)
    return review


def worked_at(path: Path) -> float:
    """`Review.worked_at`, or for an older file no earlier than that, at a small part of the cost of loading it."""
    fields, _ = read_archive(path, _FORMAT, with_arrays=False)
    with reporting_damage(path, _FORMAT):
        return _worked_at(fields, path)


def _worked_at(fields: dict[str, Any], path: str | os.PathLike[str]) -> float:
    time = float(fields["worked_at"]) if "worked_at" in fields else Path(path).expanduser().stat().st_mtime
    return time if math.isfinite(time) else 0.0


def _bytes_of(array: Any) -> int:
    return int(math.prod(array.shape) * np.dtype(array.dtype).itemsize)


def _holds_data(run: Run, asked: bool | None) -> bool:
    if run.data is None or asked is False:
        return False
    size = sum(map(_bytes_of, (run.data, *(own.data for own in dataset_of(run).companions))))
    if asked and size > _MAX_RESCUED_BYTES:
        raise RoseCDLError("A saved review holds at most 4 GiB of data. Save it without the data.")
    return size <= (_MAX_COPIED_BYTES if are_files(run.recipe.sources) and not asked else _MAX_RESCUED_BYTES)


def _decode(fields: dict[str, Any], arrays: Arrays) -> State:
    import pandas as pd  # slow to load, and the panel opens without it

    axes, shape = str(fields["axes"]), tuple(map(int, fields["shape"]))
    if not (axes.isascii() and axes.isalpha() and axes.isupper() and "X" in axes and len(set(axes)) == len(axes)):
        raise ValueError("its axes are not valid")
    dataset = decode_dataset(fields["dataset"], arrays, axes, shape)
    model, model_notes = _decode_model(fields, arrays)
    run = Run(
        data=dataset.data,
        shape=shape,
        axes=axes,
        dataset=dataset,
        recipe=decode_recipe(fields["recipe"], arrays),
        model=model,
        atoms=arrays["atoms"].astype(np.float32),
        rare_atoms=arrays["rare_atoms"].astype(np.float32),
        n_candidates=int(fields["n_candidates"]),
        suggested_threshold=float(fields["suggested_threshold"]),
        notes=(*map(str, fields["notes"]), *model_notes),
        confidence=stored_confidence(fields.get("confidence")),
        fingerprint=str(fields["fingerprint"]),
        labels=arrays.get("labels"),
    )
    # The ends of lines came with version 2, channels with 3 and outlines with 4. Before that they are left empty.
    version = fields["version"]
    absent = events.line_columns(axes) * (version < 2) + events.channel_columns(axes) * (version < 3)
    names = (name for name in events.column_types(axes) if name not in (*absent, "outline"))
    columns: dict[str, Any] = {name: arrays[f"events/{name}"] for name in names}
    if version >= 4 and len(columns["score"]):
        columns["outline"] = arrays["events/outline"].tobytes().decode().split(";")
    table = events.as_events(pd.DataFrame(columns), axes)
    if fault := fault_in(table, run):
        raise ValueError(fault)
    searchable = (tuple(run.extent.values()), tuple(side for axis, side in run.extent.items() if axis in "yx"))
    if run.recipe.region is not None and run.recipe.region.shape not in searchable:
        raise ValueError("its region does not fit its data")
    dimensions = 2 + len(events.convolved_columns(axes))
    if not run.atoms.ndim == run.rare_atoms.ndim == dimensions or not 0 <= run.n_candidates <= len(table):
        raise ValueError("its atoms or its number of events do not fit")
    return State(run, table, {int(pattern): str(name) for pattern, name in fields["pattern_names"].items()})


def _decode_model(fields: dict[str, Any], arrays: Arrays) -> tuple[RoseCDL | None, tuple[str, ...]]:
    """The verdicts are worth more than the model, so a model that cannot be used does not stop the review."""
    if "model" not in fields:
        return None, ()
    from napari_rosecdl.io.saved_model import restored_model  # brings numba

    own = {name.removeprefix("model/"): array for name, array in arrays.items() if name.startswith("model/")}
    try:
        return restored_model(fields["model"], own), ()
    except RoseCDLError as error:
        return None, (f"{_NO_MODEL} {error} Detect again to get one: the verdicts are kept.",)
