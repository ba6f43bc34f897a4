"""Scoring labelled cases under variants of the method, one process to a core."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.planted import PLANTED
from benchmarks.scores import average_precision, event_f1
from napari_rosecdl import RoseCDL, RoseCDLWarning
from napari_rosecdl.detection.features.cues import IMAGE_CUES
from napari_rosecdl.detection.signals.domain import SIGNAL_CUES
from napari_rosecdl.engine.threads import already_parallel, thread_count


def _read(path):
    return dict(np.load(path))


def parser_for(description):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", type=Path, help="a folder for each family of cases")
    return parser


def families_in(folders):
    """Each folder's `.npz` files hold `data`, `axes`, and the masks `truth` and `judged`."""
    families = {folder.name: [partial(_read, path) for path in sorted(folder.glob("*.npz"))] for folder in folders}
    if empty := [name for name, cases in families.items() if not cases]:
        raise SystemExit(f"There are no .npz files in {', '.join(empty)}.")
    return families or PLANTED


def _blank(fit, sample):
    maps = fit(sample)
    return maps and (lambda tile: [found._replace(values=0 * found.values) for found in maps(tile)])


def _weighted(cue, factor):
    """With None its maps stay, blank and weightless, as the score needs at least one."""
    fit = cue.fit if factor else partial(_blank, cue.fit)
    return cue._replace(fit=fit, weight=lambda usage: (factor or 1e-9) * cue.weight(usage))


def home_of(name):
    """The dictionary that holds a constant, and its key there. It is a module's, or a function's keyword argument."""
    path, _, key = name.rpartition(".")
    owner = resolve_name(f"napari_rosecdl.detection.{path}")
    return (owner.__kwdefaults__ if callable(owner) else vars(owner)), key


def _patches(name, value):
    if "." in name:
        home, key = home_of(name)
        return [patch.dict(home, {key: value})]
    return [
        patch.dict(cues, {name: _weighted(cues[name], value)}) for cues in (IMAGE_CUES, SIGNAL_CUES) if name in cues
    ]


def _score(variants, family, make):
    case, rows = make(), []
    data, axes, judged = case["data"], str(case["axes"]), case["judged"]
    with already_parallel(), warnings.catch_warnings(action="ignore", category=RoseCDLWarning):
        model = RoseCDL().fit(data, axes)
        for variant, changes in variants.items():
            with ExitStack() as stack:
                for change in changes.items():
                    for one in _patches(*change):
                        stack.enter_context(one)
                result = model.detect(data, axes)
                precision = average_precision(case["truth"][judged], result.score[judged])
                rows.append((variant, family, precision, event_f1(case, result)))
    return rows


def measure(families, variants):
    """Mean AP and F1 by variant and family. A variant maps constants to values, and cues to factors or None."""
    jobs = [(family, make) for family, cases in families.items() for make in cases]
    with ProcessPoolExecutor(thread_count()) as pool:
        rows = [row for rows in pool.map(partial(_score, variants), *zip(*jobs, strict=True)) for row in rows]
    figures = pd.DataFrame(rows, columns=["variant", "family", "AP", "F1"])
    return figures.groupby(["variant", "family"], sort=False).mean()
