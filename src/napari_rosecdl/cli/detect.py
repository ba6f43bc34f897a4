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
from napari_rosecdl.cli.ledger import JOINT_CATALOGUE, JOINT_RECORDS, JOINT_SUMMARY, Ledger, Record
from napari_rosecdl.cli.output_folder import OutputFolder
from napari_rosecdl.cli.outputs import CLEANED, joint_catalogue, part_catalogue, suits, write_catalogue, write_extra
from napari_rosecdl.cli.siblings import Field, fields_of, left_out, region_of
from napari_rosecdl.cli.start_up import announce_compiling, announcing_download, cluster, ready_backbone
from napari_rosecdl.cli.summary import Summary, joint_summary
from napari_rosecdl.cli.terminal import Terminal, counted
from napari_rosecdl.detection.progress import ProgressCallback
from napari_rosecdl.errors import RoseCDLError, RoseCDLWarning
from napari_rosecdl.io.cleaning import checked_cues, n_spared
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.population import Population, search_with
from napari_rosecdl.io.readers.file_sets import state_on_disk
from napari_rosecdl.review.confidence import is_low
from napari_rosecdl.review.recipe import backbone_folder
from napari_rosecdl.review.review import Review

_SETTINGS_OF_A_SAVED_MODEL = {"device", "solver", "backbone", "scene"}
_Search = Callable[[Dataset, ProgressCallback], Any]


class _Plan:
    """The inputs of a command, and those of them that its folder has no results for."""

    def __init__(
        self, fields: dict[str, Field], options: Namespace, backbone: str | None, output: OutputFolder
    ) -> None:
        self.ledger, self.fields = Ledger(output), fields
        self.records = _records(list(fields), self.ledger)
        self.recipes = {file: _recipe(fields[file], options, backbone) for file in self.records}
        self.pending = [
            file
            for file, record in self.records.items()
            if not self.ledger.is_done(record, self.recipes[file], options.extras)
        ]
        inputs = [str(file) for field in fields.values() for file in field.files]
        _protect_inputs(inputs, options, [self.records[file] for file in self.pending])


def run(options: Namespace, terminal: Terminal) -> Exit:
    model, lesson = _saved_model(options), _saved_lesson(options)
    backbone = options.settings.get("backbone", "auto") if model is None else model.backbone
    if lesson is not None:
        lesson.check_backbone(backbone)
    mask = left_out(options)
    if options.cues is not None:
        checked_cues(options.cues)
    output = OutputFolder(options.out, terminal)
    make_plan = partial(_Plan, fields_of(options), options, backbone, output)
    # A first look, so that a command which cannot start leaves nothing behind.
    if has_work := bool(make_plan().pending):
        # Only the flag is a request to download. A saved model may come from anyone.
        ready_backbone(backbone, terminal, may_download="backbone" in options.settings)
    with cluster(options.scheduler if has_work else None, terminal), output.held():
        plan = make_plan()
        # All the files count, done or not, so that a resumed run finds what an unbroken one does.
        population = Population(list(plan.records), lambda file: plan.fields[file].open(options)[0], options.settings)
        search = population.search if model is None else partial(search_with, model)
        return _carry_out(plan, options, partial(_detect, options, search, lesson, mask), output, terminal)


def _carry_out(plan: _Plan, options: Namespace, search: _Search, output: OutputFolder, terminal: Terminal) -> Exit:
    started, ledger, records, pending = time.monotonic(), plan.ledger, plan.records, plan.pending
    if len(pending) < len(records):
        terminal.say(f"Skipping {counted(len(records) - len(pending), 'file')} already done.")
    recorded = {file: Summary.recorded(records[file].summary) for file in records.keys() - pending}
    summaries = {file: known for file, known in recorded.items() if known}
    for file in records:
        if earlier := summaries.get(file):
            for note in earlier.notes:
                terminal.warn(file, note)
            terminal.say(f"{file}: {earlier}, done earlier")

    failed, is_joint_stale = [], False
    for done, file in enumerate(pending):
        try:
            with terminal.working_on(file, done, len(pending)) as progress:
                parts = plan.fields[file].open(options)
                announce_compiling(terminal)
                told = announcing_download("a small network", terminal, progress)
                summaries[file] = _process(file, parts, options, search, plan, told)
        except OutputError:
            raise
        # Lazy data meets a damaged chunk only now, with whatever exception its library has.
        except Exception as error:
            failed.append(file)
            terminal.problem(f"error: {cause_of(error, file)}")
            if records[file].outputs:
                is_joint_stale = True
                with writing():
                    ledger.retire(records[file])
        else:
            terminal.say(f"{file}: {summaries[file]}")

    good = {file: options.out / records[file].output_name("detections") for file in records if file not in failed}
    with writing():
        if good:
            ledger.write_joint(JOINT_CATALOGUE, joint := joint_catalogue(good))
            ledger.write_joint(JOINT_SUMMARY, joint_summary({file: summaries[file] for file in good}))
        elif is_joint_stale:
            ledger.retire_joint()
    if output.aside is not None:
        terminal.say(f"Earlier files are kept in {output.aside}.")
    if not good:
        return Exit.BAD_FILES
    n_low = sum(is_low(known.confidence) for known in summaries.values())
    files = counted(len(good), "file") + f", {n_low:,} with low confidence" * bool(n_low)
    total = f"{counted(len(joint), 'event')} in {files}, {time.monotonic() - started:.0f} s"
    return conclude(f"{total}: {options.out / JOINT_CATALOGUE}", len(failed), terminal)


def _process(
    file: str, parts: list[Dataset], options: Namespace, search: _Search, plan: _Plan, progress: ProgressCallback
) -> Summary:
    """Write the outputs of one file."""
    ledger, record, tables, summaries = plan.ledger, plan.records[file], [], []
    numbered = {dataset.part if len(parts) > 1 else None: dataset for dataset in parts}
    kinds = list(dict.fromkeys(options.extras))
    planned = [(kind, part) for part, dataset in numbered.items() for kind in kinds if suits(kind, dataset)]
    labels = plan.fields[file].labels(options, parts)
    for part, dataset in numbered.items():
        result = search(dataset, progress).with_labels(labels)
        result.count_objects(progress=progress)
        tables.append(part_catalogue(result, dataset, part))
        summaries.append(Summary.of(result, dataset, part))
        if result.detections.empty and ("figure", part) in planned:
            planned.remove(("figure", part))
        with writing():
            ledger.begin(record, plan.recipes[file], [("detections", None), *planned])
            for kind in kinds:
                if (kind, part) in planned:
                    write = partial(write_extra, kind, result, dataset, options.cues, progress)
                    ledger.write(record, kind, part, write)
        _warn_of_uncleaned([kind for kind in kinds if kind in CLEANED], result, dataset, options.cues)
    summary = Summary.joined(summaries)
    with writing():
        ledger.write(record, "detections", None, partial(write_catalogue, tables, file))
        ledger.finish(record, kinds, summary)
    # Learning warns of some of these itself, and the terminal prints each warning once.
    for note in summary.notes:
        warnings.warn(note, RoseCDLWarning, stacklevel=1)
    return summary


def _warn_of_uncleaned(kinds: list[str], result: Any, dataset: Dataset, cues: list[str] | None) -> None:
    if "Y" not in dataset.axes:
        messages = [f"--{kind} is for images, and this is a signal. Use its catalogue, or --mask." for kind in kinds]
    elif kinds and cues is None and (spared := n_spared(Review(result, dataset))):
        messages = [
            f"On a sky only hits and trails are taken out. That leaves {counted(spared, 'event')}, which may be real "
            "sources. To take those out too, name their cues with --cues, or give --cues all."
        ]
    else:
        messages = []
    for message in messages:
        warnings.warn(message, RoseCDLWarning, stacklevel=1)


def _detect(
    options: Namespace, search: Callable[..., Any], lesson: Any, mask: Any, dataset: Dataset, progress: ProgressCallback
) -> Any:
    result = search(dataset, region_of(dataset, mask), progress)
    if lesson is not None:
        result = result.with_lesson(lesson, progress=progress)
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


def _recipe(field: Field, options: Namespace, backbone: str | None) -> Any:
    """All that a file's results depend on, as it comes back from JSON."""
    recipe = {name: getattr(options, name) for name in ("axes", "channels", "part", "threshold", "residual", "cues")}
    recipe |= {
        "settings": {name: value for name, value in options.settings.items() if name != "backbone"},
        "release": version("napari-rosecdl"),
        "input": [state_on_disk(file) for file in field.files],
        "labels": options.label_files,
        "leave_out": options.leave_out and state_on_disk(options.leave_out),
        "model": options.model and state_on_disk(options.model),
        "lesson": options.lesson and state_on_disk(options.lesson),
        "backbone": backbone and _identity(backbone),
    }
    return json.loads(json.dumps(recipe))


def _identity(backbone: str) -> Any:
    """A name on the hub, or a folder with the state of the network's files in it."""
    if (folder := backbone_folder(backbone)) is None:
        return str(backbone)
    from napari_rosecdl.detection.features.network.transformers import FILES  # brings numba

    return [os.path.realpath(folder), *(state_on_disk(folder / file) for file in FILES)]


def _protect_inputs(files: list[str], options: Namespace, pending: list[Record]) -> None:
    inputs = {
        os.path.realpath(file): file
        for file in [*files, *filter(None, [options.model, options.lesson, options.leave_out])]
    }
    folder = Path(os.path.realpath(options.out))
    asked = (record.output_name(kind) for record in pending for kind in options.extras)
    for name in [*JOINT_RECORDS, *asked, *(name for record in pending for name in record.outputs)]:
        if file := inputs.get(os.path.realpath(folder / name)):
            raise RoseCDLError(f"{file} is an input, and the results would overwrite it. Choose another --out.")
    for target, file in inputs.items():
        if folder.is_relative_to(target) and Path(target).suffix.lower() == ".zarr":
            raise RoseCDLError(f"--out lies inside the input {file}. Choose a folder outside it.")
    if folder.exists() and not folder.is_dir():
        raise RoseCDLError(f"--out {options.out} is a file. Name a folder, which is made if need be.")
