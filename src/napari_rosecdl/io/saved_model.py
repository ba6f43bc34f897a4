"""A fitted model in a file."""

from __future__ import annotations

import os
from typing import Any

from napari_rosecdl.detection.model import RoseCDL
from napari_rosecdl.detection.model_state import from_state, to_state
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.archive import Arrays, Format, damaged, read_archive, reporting_damage, write_archive
from napari_rosecdl.review.recipe import anchored

_FORMAT = Format("model", version=2, max_bytes=2**29)


def save_model(model: RoseCDL, path: str | os.PathLike[str]) -> None:
    """Write a fitted model, whole or not at all. The usual ending is `.rosecdl-model`."""
    if not hasattr(model, "atoms_"):
        raise RoseCDLError("Only a fitted RoseCDL can be saved. Call `fit` first, or save `result.model`.")
    fields, arrays = stored_model(model)
    write_archive(path, _FORMAT, {"model": fields}, arrays)


def load_model(path: str | os.PathLike[str]) -> RoseCDL:
    """Read a model that `save_model` wrote. No code in the file is run."""
    fields, arrays = read_archive(path, _FORMAT)
    with reporting_damage(path, _FORMAT):
        try:
            return restored_model(fields["model"], arrays)
        except RoseCDLError as error:
            raise damaged(path, _FORMAT, str(error)) from error


def stored_model(model: RoseCDL, *, with_normal: bool = True) -> tuple[dict[str, Any], dict[str, Any]]:
    stored = model._with_dictionary(model._dictionary, model._normal if with_normal else None)
    return to_state(stored.set_params(**anchored(model.get_params())))


def restored_model(fields: dict[str, Any], arrays: Arrays) -> RoseCDL:
    model = from_state(fields, dict(arrays))
    # The GPU that learned the atoms may not be in the computer that opens them.
    return model if model.device == "cpu" else model.set_params(device="auto")
