"""Scoring labelled cases under variants of the method, one process to a core."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.planted import PLANTED
from benchmarks.scores import average_precision, event_f1
from napari_rosecdl import RoseCDL, RoseCDLWarning
from napari_rosecdl.detection.normal.registry import CUES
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


def _blank(study, sample):
    witness = study(sample)
    return witness and (lambda tile: [found._replace(values=0 * found.values) for found in witness(tile)])


def _with_prior(cue, prior):
    """With None its maps stay, blank and weightless, as the score needs at least one."""
    return cue._replace(study=partial(_blank, cue.study), prior=1e-9) if prior is None else cue._replace(prior=prior)


def _patch(name, value):
    if name in CUES:
        return patch.dict(CUES, {name: _with_prior(CUES[name], value)})
    return patch(f"napari_rosecdl.detection.{name}", value)


def _score(variants, family, make):
    case, rows = make(), []
    data, axes, judged = case["data"], str(case["axes"]), case["judged"]
    with already_parallel(), warnings.catch_warnings(action="ignore", category=RoseCDLWarning):
        model = RoseCDL().fit(data, axes)
        for variant, changes in variants.items():
            with ExitStack() as stack:
                for change in changes.items():
                    stack.enter_context(_patch(*change))
                result = model.detect(data, axes)
                precision = average_precision(case["truth"][judged], result.score[judged])
                rows.append((variant, family, precision, event_f1(case, result)))
    return rows


def measure(families, variants):
    """Mean AP and F1 by variant and family. A variant maps constants to values, and cues to priors or None."""
    jobs = [(family, make) for family, cases in families.items() for make in cases]
    with ProcessPoolExecutor(thread_count()) as pool:
        rows = [row for rows in pool.map(partial(_score, variants), *zip(*jobs, strict=True)) for row in rows]
    figures = pd.DataFrame(rows, columns=["variant", "family", "AP", "F1"])
    return figures.groupby(["variant", "family"], sort=False).mean()
