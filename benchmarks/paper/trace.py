"""A learner's atoms against time, and their worth on data that it has not seen."""

import time

import numpy as np
import pandas as pd

from benchmarks.paper.problems import Problem, as_images, normalised
from napari_rosecdl import recovery_score
from napari_rosecdl.engine.greedy import Greedy
from napari_rosecdl.engine.threads import libraries_on_one_thread

TO_CONVERGENCE = Greedy(rounds=200, tolerance=0.01, positive=True)
JUDGED_STEPS = 30

Trace = list[tuple[float, np.ndarray]]
"""Seconds since the start, and the atoms then."""


class Recorder:
    def __init__(self) -> None:
        self.trace: Trace = []
        self._start = time.perf_counter()

    def record(self, atoms: np.ndarray) -> float:
        """Returns the seconds so far."""
        self.trace.append((time.perf_counter() - self._start, np.array(atoms, np.float32)))
        return self.trace[-1][0]


def objective(problem: Problem, atoms: np.ndarray) -> float:
    """½‖x − D∗Z‖² + λ‖Z‖₁ on the test data, at the best Z ≥ 0."""
    data, dictionary = (as_images(x) for x in (problem.test, normalised(atoms)))
    with libraries_on_one_thread():
        codes = TO_CONVERGENCE.code(data, dictionary, problem.lam)
        return float(np.square(data - codes.convolve(dictionary)).sum() / 2 + problem.lam * codes.mass().sum())


def judged(problem: Problem, trace: Trace) -> pd.DataFrame:
    """Some steps, evenly spaced in log time. `objective` is over that of the true atoms."""
    truth = objective(problem, problem.atoms)
    steps = np.unique(np.geomspace(1, len(trace), JUDGED_STEPS).round().astype(int)) - 1
    rows = [
        (seconds, objective(problem, atoms) / truth, recovery_score(problem.atoms, atoms))
        for seconds, atoms in (trace[step] for step in steps)
    ]
    return pd.DataFrame(rows, columns=["seconds", "objective", "recovery"])


def seconds_to(curve: pd.DataFrame, level: float) -> float:
    """When the objective first falls to that level; infinite if it never does."""
    return min(curve.seconds[curve.objective <= level], default=np.inf)
