"""Runs where alphacsc is installed and napari_rosecdl may not be: alphacsc_worker.py TASK.npz OUTCOME.npz"""

import sys
import time
from contextlib import suppress

import numpy as np
from alphacsc import learn_d_z_multi

CODE_TOLERANCE = 0.1
"""Its default of 0.001 takes four times as long for much the same progress."""


def learn(data: np.ndarray, start: np.ndarray, lam: float, jobs: int, steps: int, limit: float) -> list[tuple]:
    """With the solvers of its BatchCDL, and atoms of full rank."""
    trace, began = [], time.perf_counter()

    def record(encoder, objectives: list[float]) -> None:
        if objectives:
            trace.append((time.perf_counter() - began, encoder.D_hat.copy()))
            if trace[-1][0] > limit:
                raise TimeoutError

    with suppress(TimeoutError):
        learn_d_z_multi(
            data,
            len(start),
            start.shape[-1],
            n_iter=steps,
            n_jobs=jobs,
            reg=lam / data.std(),  # it divides the data by this, and not λ
            rank1=False,
            solver_z="lgcd",
            solver_z_kwargs={"tol": CODE_TOLERANCE},
            D_init=start,
            raise_on_increase=False,
            verbose=0,
            callback=record,
            random_state=0,
        )
    return trace


if __name__ == "__main__":
    task = np.load(sys.argv[1])
    data, start = task["data"].astype(float), task["start"].astype(float)
    settings = start, float(task["lam"]), min(int(task["jobs"]), len(data))
    learn(data[:, :, :2000].copy(), *settings, 5, np.inf)  # starts the workers
    seconds, atoms = zip(*learn(data, *settings, int(task["steps"]), float(task["limit"])), strict=True)
    np.savez(sys.argv[2], seconds=seconds, atoms=atoms)
