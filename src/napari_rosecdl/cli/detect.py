"""`rosecdl detect`: the run over many files."""

from __future__ import annotations

import json
import os
import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from napari_rosecdl.cli.exits import Exit, OutputError, cause_of, conclude, writing
from napari_rosecdl.cli.inputs import find_files, open_file
from napari_rosecdl.cli.ledger import JOINT_CATALOGUE, OUTPUT_SUFFIXES, Ledger, Record, fingerprint
from napari_rosecdl.cli.outputs import part_catalogue, suits, write_catalogue, write_extra, write_joint_catalogue
from napari_rosecdl.cli.start_up import announce_compiling, cluster, ready_backbone
from napari_rosecdl.cli.summary import Summary
from napari_rosecdl.cli.terminal import Terminal, counted
from napari_rosecdl.detection.progress import ProgressCallback
from napari_rosecdl.errors import RoseCDLError, RoseCDLWarning
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.review.confidence import is_low
from napari_rosecdl.review.recipe import backbone_folder

_SETTINGS_OF_A_SAVED_MODEL = {"device", "solver", "backbone"}
_Search = Callable[[Dataset, ProgressCallback], Any]
_Claim = Callable[[str, int | None], Path]


def run(options: Namespace, terminal: Terminal) -> Exit:
    started = time.monotonic()
    model, lesson = _saved_model(options), _saved_lesson(options)
    backbone = options.settings.get("backbone") if model is None else model.backbone
    if lesson is not None:
        lesson.check_backbone(backbone)
    ledger, inputs = Ledger(options.out), find_files(options.files)
    records = _records(inputs, ledger)
    recipes = {file: _recipe(file, options, backbone) for file in records}
    pending = [file for file in records if not ledger.is_done(records[file], recipes[file], options.extras)]
    _protect_inputs(inputs, options, [records[file] for file in pending])
    if len(pending) < len(records):
        terminal.say(f"Skipping {counted(len(records) - len(pending), 'file')} already done.")
    summaries = {file: Summary.recorded(records[file].summary) for file in records.keys() - pending}
    for file in records:
        if earlier := summaries.get(file):
            for note in earlier.notes:
                terminal.warn(file, note)
            terminal.say(f"{file}: {earlier}, done earlier")
    if pending:
        # Only the flag is a request to download. A saved model may come from anyone.
        ready_backbone(backbone, terminal, may_download="backbone" in options.settings)

    failed = []
    with cluster(options.scheduler if pending else None, terminal):
        with writing():
            ledger.prepare()
        for done, file in enumerate(pending):
            try:
                with terminal.working_on(file, done, len(pending)) as progress:
                    parts = open_file(file, options.axes, options.channels, options.part)
                    announce_compiling(terminal)
                    claim = partial(ledger.claim, records[file], recipes[file])
                    summary = _process(file, parts, options, partial(_detect, options, model, lesson), claim, progress)
                with writing():
                    ledger.finish(records[file], options.extras, summary)
            except OutputError:
                raise
            # Lazy data meets a damaged chunk only now, with whatever exception its library has.
            except Exception as error:
                failed.append(file)
                terminal.problem(f"error: {cause_of(error, file)}")
            else:
                summaries[file] = summary
                terminal.say(f"{file}: {summary}")

    good = {file: options.out / records[file].output_name("detections") for file in records if file not in failed}
    if not good:
        return Exit.BAD_FILES
    joint = options.out / JOINT_CATALOGUE
    with writing():
        n_events = write_joint_catalogue(good, joint)
    n_low = sum(is_low(known.confidence) for known in summaries.values() if known)
    files = counted(len(good), "file") + f", {n_low:,} with low confidence" * bool(n_low)
    total = f"{counted(n_events, 'event')} in {files}, {time.monotonic() - started:.0f} s: {joint}"
    return conclude(total, len(failed), terminal)


def _process(
    file: str, parts: list[Dataset], options: Namespace, search: _Search, claim: _Claim, progress: ProgressCallback
) -> Summary:
    """Write the outputs of one file."""
    tables, summaries = [], []
    for dataset in parts:
        part = dataset.part if len(parts) > 1 else None
        result = search(dataset, progress)
        tables.append(part_catalogue(result, dataset, part))
        summaries.append(Summary.of(result, dataset))
        with writing():
            for kind in dict.fromkeys(options.extras):
                if suits(kind, dataset):
                    write_extra(kind, result, dataset, claim(kind, part), progress)
                elif OUTPUT_SUFFIXES[kind] == ".fits":
                    message = f"--{kind} is for images, and this is a signal. Use its catalogue, or --mask."
                    warnings.warn(message, RoseCDLWarning, stacklevel=1)
    with writing():
        write_catalogue(tables, file, claim("detections", None))
    summary = Summary.joined(summaries)
    # Learning warns of some of these itself, and the terminal prints each warning once.
    for note in summary.notes:
        warnings.warn(note, RoseCDLWarning, stacklevel=1)
    return summary


def _detect(options: Namespace, model: Any, lesson: Any, dataset: Dataset, progress: ProgressCallback) -> Any:
    from napari_rosecdl.detection.model import detect

    if model is None:
        result = detect(
            dataset.data, dataset.axes, lesson, region=dataset.region, progress=progress, **options.settings
        )
    else:
        result = model.detect(dataset.data, dataset.axes, lesson, region=dataset.region, progress=progress)
    if options.threshold is not None:
        result = result.with_threshold(options.threshold)
    return result.residual_pass(progress=progress) if options.residual else result


def _saved_model(options: Namespace) -> Any:
    if options.model is None:
        return None
    if fixed := sorted(set(options.settings) - _SETTINGS_OF_A_SAVED_MODEL):
        raise RoseCDLError(f"--{fixed[0].replace('_', '-')} is fixed by the saved model. Give it to rosecdl fit.")
    from napari_rosecdl.io.saved_model import load_model

    model = load_model(options.model)
    model.set_params(**options.settings)
    return model


def _saved_lesson(options: Namespace) -> Any:
    if options.lesson is None:
        return None
    from napari_rosecdl.io.saved_lesson import load_lesson  # brings numba

    return load_lesson(options.lesson)


def _records(files: list[str], ledger: Ledger) -> dict[str, Record]:
    """The record of each input. A wildcard also catches the outputs of the last run, which are left out."""
    records = {file: ledger.record_of(file) for file in files}
    outputs = {os.path.realpath(ledger.folder / name) for record in records.values() for name in record.outputs}
    return {file: record for file, record in records.items() if os.path.realpath(file) not in outputs}


def _recipe(file: str, options: Namespace, backbone: str | None) -> Any:
    """All that a file's results depend on, as it comes back from JSON."""
    recipe = {name: getattr(options, name) for name in ("axes", "channels", "threshold", "residual")}
    recipe |= {
        "settings": {name: value for name, value in options.settings.items() if name != "backbone"},
        "release": version("napari-rosecdl"),
        "input": fingerprint(file),
        "model": options.model and fingerprint(options.model),
    }
    # No entries for what is not given, so that records from before there were such flags still match.
    if options.lesson is not None:
        recipe["lesson"] = fingerprint(options.lesson)
    if options.part is not None:
        recipe["part"] = options.part
    if backbone is not None:
        recipe["backbone"] = _identity(backbone)
    return json.loads(json.dumps(recipe))


def _identity(backbone: str) -> Any:
    """A name on the hub, or a folder with the state of the network's files in it."""
    if (folder := backbone_folder(backbone)) is None:
        return str(backbone)
    from napari_rosecdl.detection.prepare.network import FILES  # brings numba

    return [os.path.realpath(folder), *(fingerprint(str(folder / file)) for file in FILES)]


def _protect_inputs(files: list[str], options: Namespace, pending: list[Record]) -> None:
    inputs = {os.path.realpath(file): file for file in [*files, *filter(None, [options.model, options.lesson])]}
    folder = Path(os.path.realpath(options.out))
    for name in [JOINT_CATALOGUE, *(name for record in pending for name in record.outputs)]:
        if file := inputs.get(os.path.realpath(folder / name)):
            raise RoseCDLError(f"{file} is an input, and the results would overwrite it. Choose another --out.")
    for target, file in inputs.items():
        if folder.is_relative_to(target) and Path(target).suffix.lower() == ".zarr":
            raise RoseCDLError(f"--out lies inside the input {file}. Choose a folder outside it.")
    if folder.exists() and not folder.is_dir():
        raise RoseCDLError(f"--out {options.out} is a file. Name a folder, which is made if need be.")
