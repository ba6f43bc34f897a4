"""alphacsc, for signals only. It runs in an interpreter of its own, so that its dependencies need not suit ours."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.paper.problems import Problem
from benchmarks.paper.trace import Trace
from napari_rosecdl.engine.threads import thread_count

WORKER = Path(__file__).with_name("alphacsc_worker.py")


def learn(python: Path, problem: Problem, seed: int, limit: float = np.inf, steps: int = 10**6) -> Trace:
    with tempfile.TemporaryDirectory() as folder:
        task, outcome = Path(folder, "task.npz"), Path(folder, "outcome.npz")
        start = problem.random_patches(seed)
        np.savez(task, data=problem.train, start=start, lam=problem.lam, limit=limit, steps=steps, jobs=thread_count())
        # -I keeps this folder off the path, where this module would hide the real one.
        subprocess.run([python, "-I", WORKER, task, outcome], check=True, stdout=subprocess.DEVNULL)
        with np.load(outcome) as found:
            return list(zip(found["seconds"], found["atoms"], strict=True))
