"""The paper's table of anomaly detectors: average precision and time, with no point adjustment.

    python -m benchmarks.signals FAMILY ... [--deep PYTHON] [--only METHOD ...]

Each FAMILY is a folder of .npz files with `data`, `axes`, and the masks `truth` and `judged`. Every rival is told the
length of the atoms that `detect` chose. Each result is added to --out at once, and a later run goes on from there.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from benchmarks.paper import plain
from benchmarks.paper.rivals import deep
from benchmarks.scores import average_precision
from benchmarks.variants import parser_for
from napari_rosecdl import RoseCDL, RoseCDLWarning, detect, samples

PROFILES = {"matrix profile": "usual", "matrix profile, tuned": "tuned"}
METHODS = ("detect", "plain", *PROFILES, *deep.RIVALS)
PATTERN_SAMPLES = 48
"""The rivals get a longer pattern resampled to this, so that their windows hold one and their cost is bearable."""
COLUMNS = ["method", "family", "case", "AP", "seconds"]


class Signal(NamedTuple):
    channels: np.ndarray
    """`(C, T)`."""
    length: int
    """Of a pattern."""


def _signal(channels: np.ndarray) -> Signal:
    return Signal(channels, RoseCDL().fit(channels, "CX").atom_size_[-1])


def _coarsely(score: Callable[[np.ndarray, int], np.ndarray], one_at_a_time: bool, given: Signal) -> np.ndarray:
    """A rival that takes channels one at a time is spared those that are mere switches."""
    channels, length = plain.standardised(given.channels), min(given.length, PATTERN_SAMPLES)
    is_measured = np.array([len(np.unique(channel)) > 2 for channel in channels])
    channels = channels[is_measured] if one_at_a_time and is_measured.any() else channels
    coarse = score(signal.resample_poly(channels, length, given.length, axis=1, padtype="mean"), length)
    return np.interp(np.arange(channels.shape[1]) * length / given.length, np.arange(len(coarse)), coarse)


@contextmanager
def _scorer(method: str, python: Path, limit: float) -> Iterator[Callable[[Signal], np.ndarray]]:
    if method == "detect":
        yield lambda given: detect(given.channels, "CX").score
    elif method == "plain":
        yield lambda given: plain.outliers(plain.standardised(given.channels), given.length).error
    elif method in PROFILES:
        from benchmarks.paper.rivals import matrix_profile

        yield partial(_coarsely, getattr(matrix_profile, PROFILES[method]), True)
    else:
        with deep.started(python, method, limit) as score:
            # The labels span whole patterns, so the error of single samples would sell a network short.
            yield partial(_coarsely, lambda x, n: ndimage.uniform_filter1d(score(x), n), method == "TimesFM")


def _measure(score: Callable[[Signal], np.ndarray], path: Path) -> tuple[float, float]:
    with np.load(path) as case:
        data, axes, truth, judged = (case[key] for key in ("data", "axes", "truth", "judged"))
    given, start = _signal(np.atleast_2d(data.T if str(axes) == "XC" else data)), time.perf_counter()
    scores = score(given)
    return average_precision(truth[judged], np.nan_to_num(scores[judged])), time.perf_counter() - start


def _run(method: str, paths: list[Path], python: Path, limit: float) -> Iterator[tuple]:
    with _scorer(method, python, limit) as score:
        if method not in deep.RIVALS:
            score(_signal(samples.heartbeats(20_000)[None]))  # compiles, untimed
        for path in paths:
            yield method, path.parent.name, path.stem, *_measure(score, path)


def summary(table: pd.DataFrame, paths: list[Path]) -> pd.DataFrame:
    """Of the methods that have scored all these cases."""
    cases = pd.DataFrame([(path.parent.name, path.stem) for path in paths], columns=["family", "case"])
    table = cases.merge(table).groupby("method").filter(lambda rows: len(rows) == len(cases))
    means = table.pivot_table("AP", "family", "method", sort=False)
    means.loc["seconds a case"] = table.groupby("method")["seconds"].mean()
    return means[[method for method in METHODS if method in means]]


def main(words: list[str] | None = None) -> None:
    parser = parser_for(__doc__)
    add = parser.add_argument
    add("--deep", type=Path, metavar="PYTHON", help="an interpreter with the deep rivals, which are else left out")
    add("--only", nargs="+", choices=METHODS, default=METHODS, metavar="METHOD", help=f"of: {'; '.join(METHODS)}")
    add("--limit", type=float, default=4, metavar="SECONDS", help="of a network's training on a case (default: 4)")
    add("--out", type=Path, default=Path("build/benchmarks/signals.csv"), help="delete it to measure anew")
    options = parser.parse_args(words)
    found = [sorted(folder.glob("*.npz")) for folder in options.cases]
    if not found or not all(found):
        parser.error("Name one or more folders, each with .npz files.")
    if options.deep and not options.deep.is_file():
        parser.error(f"There is no interpreter at {options.deep}.")
    paths = [path for family in found for path in family]
    options.out.parent.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame(columns=COLUMNS)
    if options.out.is_file():
        table = pd.read_csv(options.out, dtype={"family": str, "case": str})
    warnings.simplefilter("ignore", RoseCDLWarning)
    for method in (method for method in options.only if options.deep or method not in deep.RIVALS):
        done = set(table.loc[table["method"] == method, ["family", "case"]].itertuples(index=False))
        waiting = [path for path in paths if (path.parent.name, path.stem) not in done]
        try:
            for row in _run(method, waiting, options.deep, options.limit) if waiting else ():
                table.loc[len(table)] = row
                table.to_csv(options.out, index=False)
                print("{}: {}/{}, AP {:.2f} in {:.1f} s".format(*row), flush=True)
        except deep.RivalError as error:
            print(error)
    print(summary(table, paths).astype(float).round(2).to_string())


if __name__ == "__main__":
    main()
