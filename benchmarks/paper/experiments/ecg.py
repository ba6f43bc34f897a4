"""Atoms of an ECG with blocks of artefacts, and average precision beside the matrix profile.

Only scores come of the caller's cases. The figure shows a synthetic ECG.
"""

from argparse import Namespace
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import signal

from benchmarks.paper import learners, plotting
from benchmarks.paper.problems import Problem
from benchmarks.paper.rivals import matrix_profile
from benchmarks.scores import average_precision
from napari_rosecdl import detect, recovery_score, samples

TRIALS = 5
SECOND = samples.HEARTBEAT_RATE
BLOCKS, BLOCK_SECONDS, MINUTES = 12, 5, 10
ARTEFACTS_MV = (1.5, 5.0, 15.0)
"""Root mean square. A beat is 1.1 mV high."""
DRAWN_MV = 5.0
N_ATOMS = 3


def spoiled_ecg(seed: int, strength: float) -> Problem:
    """Ten minutes, a tenth of them under band-limited noise. The true atom is the mean beat."""
    rng, clean = np.random.default_rng(seed), samples.heartbeats(MINUTES * 60 * SECOND, seed, n_rare=0)
    beats = signal.find_peaks(clean, clean.max() / 2, distance=SECOND // 2)[0][1:-1]
    beat = np.mean([clean[at - round(0.3 * SECOND) : at + round(0.4 * SECOND)] for at in beats], axis=0)
    noise = signal.sosfilt(signal.butter(2, 8, fs=SECOND, output="sos"), rng.normal(size=len(clean)))
    is_spoiled = np.repeat(rng.permutation(MINUTES * 60 // BLOCK_SECONDS) < BLOCKS, BLOCK_SECONDS * SECOND)
    spoiled = clean + is_spoiled * noise * strength / noise.std()
    return Problem(spoiled.astype(np.float32)[None, None], clean[None, None], beat[None, None])


def _precisions(path: Path) -> Iterator[dict]:
    with np.load(path) as case:
        data, axes, truth, judged = (case[key] for key in ("data", "axes", "truth", "judged"))
    channels = np.atleast_2d(data.T if str(axes) == "XC" else data)
    scores = {"detect": detect(data, str(axes)).score, **matrix_profile.scores(channels), "chance": 0 * truth}
    for method, score in scores.items():
        precision = average_precision(truth[judged], score[judged])
        yield {"case": f"{path.parent.name}/{path.stem}", "method": method, "AP": precision}


def measure(options: Namespace, seeds: range) -> pd.DataFrame:
    if not options.cases:
        print("Without --cases, average precision is left out.")
    rows = [row for folder in options.cases for path in sorted(folder.glob("*.npz")) for row in _precisions(path)]
    for seed, strength in product(seeds, ARTEFACTS_MV):
        problem = spoiled_ecg(seed, strength)
        for labels, atoms in learners.four_ways(problem, seed, N_ATOMS):
            rows.append({**labels, "mV": strength, "recovery": recovery_score(problem.atoms, atoms)})
    return pd.DataFrame(rows)


def summarise(table: pd.DataFrame) -> list[pd.DataFrame]:
    digests = [table.pivot_table("recovery", ["learner", "trimming"], "mV", ["median", "min"])]
    if "AP" in table:
        precisions = table.pivot_table("AP", "case", "method")
        digests.append(pd.concat([precisions, precisions.mean().to_frame("mean").T]))
    return digests


def draw(_: pd.DataFrame) -> Figure:
    """The first trial, learned again."""
    figure, grid = plotting.panels(2, 2, sharex=True, sharey=True)
    problem = spoiled_ecg(0, DRAWN_MV)
    for axes, (labels, atoms) in zip(grid.flat, learners.four_ways(problem, 0, N_ATOMS), strict=True):
        axes.plot(np.arange(atoms.shape[-1]) / SECOND, atoms[:, 0].T - 0.5 * np.arange(N_ATOMS), linewidth=1.2)
        title = f"{', '.join(labels.values())}: recovery {recovery_score(problem.atoms, atoms):.2f}"
        axes.set(title=title, xlabel="seconds", yticks=[])
        axes.label_outer()
    return figure
