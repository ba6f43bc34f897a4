"""Atoms of a synthetic ECG with blocks of artefacts."""

from argparse import Namespace
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import signal

from benchmarks.paper import learners, plotting
from benchmarks.paper.problems import Problem
from napari_rosecdl import recovery_score, samples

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


def measure(_: Namespace, seeds: range) -> pd.DataFrame:
    rows = []
    for seed, strength in product(seeds, ARTEFACTS_MV):
        problem = spoiled_ecg(seed, strength)
        for labels, atoms in learners.four_ways(problem, seed, N_ATOMS):
            rows.append({**labels, "mV": strength, "recovery": recovery_score(problem.atoms, atoms)})
    return pd.DataFrame(rows)


def summarise(table: pd.DataFrame) -> list[pd.DataFrame]:
    return [table.pivot_table("recovery", ["learner", "trimming"], "mV", ["median", "min"])]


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
