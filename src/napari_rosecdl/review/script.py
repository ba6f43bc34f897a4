"""Python that repeats a review's run. All text goes in through `repr`, so none of it can become code."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np

from napari_rosecdl.review.events import position_columns
from napari_rosecdl.review.recipe import Source
from napari_rosecdl.review.regions import pack
from napari_rosecdl.review.run import Run
from napari_rosecdl.review.state import State

SAMPLES = ("letters", "lattice", "stars", "night", "heartbeats", "cells")
_IMPORTS = {
    "replace(": "from dataclasses import replace",
    "np.": "import numpy as np",
    "pd.": "import pandas as pd",
    "rosecdl.": "import napari_rosecdl as rosecdl",
    "samples.": "from napari_rosecdl import samples",
}
_WIDTH = 116


def write_script(state: State, threshold: float, *, is_for_others: bool = False) -> str:
    """`is_for_others` leaves out the folders of all files, whose names may say who made it, and for what."""
    run = state.run
    parts = [_data(run), _model(run), _detection(run, threshold, is_for_others), _annotations(state)]
    body = "\n\n".join("\n".join(lines) for lines in parts)
    if is_for_others and (names := run.recipe.file_names()):
        body = f"# Run it in a folder that holds the files that it names.\n{body}"
        for path, name in names.items():
            body = body.replace(repr(path), repr(name))
    imports = "\n".join(line for use, line in _IMPORTS.items() if use in body)
    return f"{imports}\n\n{body}\nprint(review.counts())\n"


def _data(run: Run) -> list[str]:
    sources, dataset = run.recipe.sources, run.dataset
    scale, units = (dataset.scale, dataset.units) if dataset else ((1.0,) * len(run.axes), ("",) * len(run.axes))
    calibration = f"axes={run.axes!r}, scale={_literal(scale)}, units={_literal(units)}"
    calibration += f", origin={_literal(dataset.origin if dataset else ())}"
    if len(sources) == 1 and not sources[0].level and (opened := _opened(sources[0])) and sources[0].channel is None:
        return [f"dataset = replace({opened}, {calibration})", "data = dataset.data"]
    return [*_array("data", sources, run.axes), f"dataset = rosecdl.Dataset(data, {calibration})"]


def _opened(source: Source) -> str:
    if source.path is not None:
        part = f", part={int(source.part)}" if source.part else ""
        files = [str(file) for file in source.files]
        return f"rosecdl.read({files if source.joined else files[0]!r}{part})"
    if source.review is not None and source.sample not in SAMPLES:
        return f"rosecdl.load_review({str(source.review)!r}).dataset"
    return ""


def _array(name: str, sources: tuple[Source, ...], axes: str | None) -> list[str]:
    if len(sources) <= 1:
        return _load(name, sources[0] if sources else Source())
    parts = [f"{name}_{i}" for i in range(len(sources))]
    lines = [line for part, source in zip(parts, sources, strict=True) for line in _load(part, source)]
    return [*lines, f"{name} = np.stack([{', '.join(parts)}], axis={max((axes or '').find('C'), 0)})"]


def _load(name: str, source: Source) -> list[str]:
    level = int(source.level)
    if opened := _opened(source):
        array = f"levels[{level - 1}]" if level else "data"
        if source.channel is None:
            return [f"{name} = {opened}.{array}"]
        channel = f"(slice(None),) * file.axes.index('C') + ({int(source.channel)},)"
        return [f"file = {opened}", f"{name} = file.{array}[{channel}]"]
    if source.sample in SAMPLES:
        return [f"{name} = samples.{source.sample}()"]
    if source.layer:
        lines = [
            "# This layer has no file, so run the script in napari's console.",
            f"layer = viewer.layers[{source.layer!r}]",
        ]
        return [*lines, f"{name} = layer.data[{level}] if layer.multiscale else layer.data"]
    return [f"# This array has no file: set `{name}` to it before you run the script."]


def _model(run: Run) -> list[str]:
    recipe = run.recipe
    if recipe.model_path is not None:
        scene = recipe.settings.get("scene", "auto")
        return [
            f"model = rosecdl.load_model({str(recipe.model_path)!r})"
            + f".set_params(scene={scene!r})" * (scene != "auto")
        ]
    if recipe.is_model_unknown:
        return ["# The model was learned elsewhere: set `model` to it before you run the script."]
    settings = [f"    {key}={_literal(value)}," for key, value in recipe.settings.items() if key.isidentifier()]
    lines = ["model = rosecdl.RoseCDL(", *settings, ")"]
    if recipe.settings.get("random_state", 0) is None:
        lines.insert(0, "# The run had no seed, so this one will differ a little.")
    arguments = f"data, {run.axes!r}"
    if recipe.reference:
        lines += _array("reference", recipe.reference, recipe.reference_axes)
        arguments = f"reference, {recipe.reference_axes!r}"
    if recipe.controls:
        lines += ["controls = [", *(f"    {_opened(source)}," for source in recipe.controls), "]"]
        arguments = "[x.data for x in controls], [x.axes for x in controls], region=[x.region for x in controls]"
    if recipe.learn_region is not None:
        lines += _region("learn_region", recipe.learn_region)
        arguments += ", region=learn_region"
    return [*lines, f"model.fit({arguments})"]


def _detection(run: Run, threshold: float, is_for_others: bool) -> list[str]:
    recipe = run.recipe
    lines, arguments = [], f"data, {run.axes!r}"
    if (lesson := recipe.lesson) is not None:
        if lesson.path:
            lines.append(f"lesson = rosecdl.load_lesson({str(lesson.path)!r})")
        elif is_for_others and lesson.subject.backbone in recipe.file_names():
            lines.append("# The lesson names the folder of its network: set `lesson` to it before you run the script.")
        else:
            lines.append(f"lesson = rosecdl.Lesson.from_text({lesson.to_text()!r})")
        arguments += ", lesson=lesson"
    if recipe.region is not None:
        lines += _region("region", recipe.region)
        arguments += ", region=region"
    if recipe.has_labels:
        lines += ["# The objects were your own: put their label image here, to count the same.", "labels = None"]
        arguments += ", labels=labels"
    lines.append(f"result = model.detect({arguments})")
    lines += [f"result = result.with_normal({_literal(position)})" for position in recipe.normal_positions]
    if recipe.residual_threshold is not None:
        lines.append(f"result = result.with_threshold({_literal(recipe.residual_threshold)}).residual_pass()")
    return [*lines, f"result = result.with_threshold({_literal(threshold)})"]


def _annotations(state: State) -> list[str]:
    lines = ["review = rosecdl.Review(result, dataset)"]
    table = state.table[state.annotated].drop(columns="rare_atom")
    if (table["outline"] == "").all():
        table = table.drop(columns="outline")
    if len(table):
        first = [*position_columns(state.run.axes), "verdict", "pattern", "origin"]
        columns = [*first, *table.columns.drop(first)]
        lines += [f"columns = {columns!r}", "annotations = ["]
        lines += [f"    {_literal(row)}," for row in table[columns].itertuples(index=False, name=None)]
        lines += ["]", "review.annotate(pd.DataFrame(annotations, columns=columns))"]
    return lines + [f"review.name_pattern({int(pattern)}, {name!r})" for pattern, name in sorted(state.names.items())]


def _region(name: str, region: Any) -> list[str]:
    packed = pack(region)
    lines = [f"{name} = np.zeros({_literal(packed.shape)}, dtype=bool)"]
    box = ", ".join(f"{int(start)}:{int(stop)}" for start, stop in packed.box)
    if packed.is_box:
        return [*lines, f"{name}[{box}] = True"]
    runs = textwrap.wrap(", ".join(map(str, packed.runs.tolist())), _WIDTH)
    return [
        *lines,
        "runs = [  # of False, True, False and so on",
        *(f"    {line}" for line in runs),
        "]",
        f"{name}[{box}] = np.repeat(np.arange(len(runs)) % 2 == 1, runs).reshape({_literal(packed.box_shape)})",
    ]


def _literal(value: Any) -> str:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_literal, value))}{',' * (len(value) == 1)})"
    if isinstance(value, float) and not math.isfinite(value):
        return "np.nan" if math.isnan(value) else f"{'-' * (value < 0)}np.inf"
    return repr(value if value is None or isinstance(value, int | float) else str(value))
