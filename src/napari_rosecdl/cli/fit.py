"""`rosecdl fit`: one model from many files."""

from __future__ import annotations

import os
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from napari_rosecdl.cli.exits import Exit, OutputError, cause_of, conclude, writing
from napari_rosecdl.cli.siblings import fields_of, left_out, region_of
from napari_rosecdl.cli.start_up import announce_compiling, announcing_download, ready_backbone
from napari_rosecdl.cli.terminal import Terminal, counted
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.archive import holds
from napari_rosecdl.io.dataset import Dataset, has_alpha
from napari_rosecdl.io.readers.lazy import as_dask, mapped_array
from napari_rosecdl.io.readers.sizes import spell_shape
from napari_rosecdl.io.reading import SUFFIXES
from napari_rosecdl.io.scenes import with_scene
from napari_rosecdl.io.suffixes import MODEL_SUFFIX

# Hundreds of frames that each fit in memory do not fit together. Past this, they wait on disk.
_HELD_BYTES = 2**30


def run(options: Namespace, terminal: Terminal) -> Exit:
    files = fields_of(options)
    _check_destination(options.out, [str(file) for field in files.values() for file in field.files])
    ready_backbone(options.settings.get("backbone"), terminal, may_download=True)
    with TemporaryDirectory(prefix="rosecdl-") as scratch:
        gathered = _Arrays(Path(scratch), left_out(options))
        n_failed = 0
        for done, (file, field) in enumerate(files.items()):
            try:
                with terminal.working_on(file, done, len(files)):
                    gathered.add(file, parts := field.open(options), field.labels(options, parts))
            except OutputError:
                raise
            except Exception as error:
                n_failed += 1
                terminal.problem(f"error: {cause_of(error, file)}")
        if not gathered.arrays:
            return Exit.BAD_FILES
        model = _fit(gathered, options, terminal)

    from napari_rosecdl.io.saved_model import save_model

    with writing():
        options.out.parent.mkdir(parents=True, exist_ok=True)
        save_model(model, options.out)
    atoms = f"{counted(model.n_atoms_, 'atom')} of {spell_shape(model.atom_size_)}"
    summary = f"Learned {atoms} from {counted(len(files) - n_failed, 'file')}: {options.out}"
    return conclude(summary, n_failed, terminal)


class _Arrays:
    """The arrays to learn from, all of the kind of the first."""

    def __init__(self, scratch: Path, mask: Any) -> None:
        self.arrays: list[Any] = []
        self.axes: list[str] = []
        self.regions: list[Any] = []
        self.labels: list[Any] = []
        self.headers: list[Dataset] = []
        """What each file says of its array."""
        self._scratch, self._mask = scratch, mask
        self._first: tuple[str, str] | None = None
        self._held_bytes = 0

    def add(self, file: str, parts: list[Dataset], labels: Any) -> None:
        kind, first_file = self._first or (_kind(parts[0]), file)
        if other := next((_kind(part) for part in parts if _kind(part) != kind), None):
            raise RoseCDLError(f"is {other}, but {first_file} is {kind}. Fit a model for each kind, or use --channels.")
        regions = [region_of(part, self._mask) for part in parts]
        if labels is not None:
            axes = parts[0].axes.replace("C", "")[-labels.ndim :]
            labels = self._kept(Dataset(labels, axes, (), ()), -1 - len(self.arrays))
        self._first = kind, first_file
        self.labels += [labels] * len(parts)
        self.arrays += [self._kept(part, len(self.arrays) + index) for index, part in enumerate(parts)]
        self.headers += [replace(part, data=None, levels=(), companions=()) for part in parts]
        self.axes += [part.axes for part in parts]
        self.regions += regions

    def _kept(self, dataset: Dataset, number: int) -> Any:
        data = dataset.data
        if not isinstance(data, np.ndarray):
            return data
        self._held_bytes += data.nbytes
        if self._held_bytes <= _HELD_BYTES:
            return data
        path = self._scratch / str(number)
        with writing():
            data.tofile(path)
        return as_dask(mapped_array(path, 0, data.shape, data.dtype), dataset.axes)


def _kind(dataset: Dataset) -> str:
    n_channels = dataset.data.shape[dataset.axes.index("C")] if "C" in dataset.axes else 1
    n_channels -= has_alpha(dataset.data, dataset.axes)
    return f"{'an image' if 'Y' in dataset.axes else 'a signal'} of {counted(n_channels, 'channel')}"


def _fit(gathered: _Arrays, options: Namespace, terminal: Terminal) -> Any:
    from napari_rosecdl.detection.model import RoseCDL

    announce_compiling(terminal)
    try:
        with terminal.working_on(options.out.name) as progress:
            return RoseCDL(**with_scene(options.settings, *gathered.headers)).fit(
                gathered.arrays,
                gathered.axes,
                region=gathered.regions,
                labels=gathered.labels,
                progress=announcing_download("a small network", terminal, progress),
            )
    except RoseCDLError:
        raise
    # Lazy data meets a damaged chunk only now, with whatever exception its library has.
    except Exception as error:
        raise RoseCDLError(cause_of(error, "one of the files")) from error


def _check_destination(out: Path, files: list[str]) -> None:
    if os.path.realpath(out) in map(os.path.realpath, files):
        raise RoseCDLError(f"{out} is an input, and the model would overwrite it. Choose another --out.")
    if out.is_dir():
        raise RoseCDLError(f"--out {out} is a folder. Name a file, such as {out / f'my{MODEL_SUFFIX}'}.")
    # `--out *.tif` makes the first image the destination.
    if out.name.lower().endswith(SUFFIXES):
        raise RoseCDLError(f"--out {out} is named like a data file. End the model's name in {MODEL_SUFFIX}.")
    if out.exists() and not holds(out, "model"):
        raise RoseCDLError(f"--out {out} exists, and is not a saved model. Choose another name.")
