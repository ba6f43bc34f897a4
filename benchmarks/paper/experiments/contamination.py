"""Recovery of ROSE and of Z against the share of Zs, with and without trimming."""

from argparse import Namespace
from itertools import product

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.paper import learners, plotting, problems
from napari_rosecdl import RoseCDL, recovery_score

TRIALS = 5
SIDE = 720
PERCENTS = (1, 5, 10, 15, 20, 30)
N_ATOMS = 6
"""Two to spare: a random start needs them to find every letter, and they leave room to learn Z."""


def measure(_: Namespace, seeds: range) -> pd.DataFrame:
    rows, rare = [], problems.glyphs("Z")
    for percent, seed in product(PERCENTS, seeds):
        problem = problems.letters(seed, SIDE, percent / 100)
        automatic = RoseCDL(random_state=seed).fit(problem.train[0, 0]).atoms_
        runs = [({"learner": "automatic", "trimming": "trimmed"}, automatic)]
        for labels, atoms in [*runs, *learners.four_ways(problem, seed, N_ATOMS)]:
            scores = {"ROSE": recovery_score(problem.atoms, atoms), "Z": recovery_score(rare, atoms)}
            rows.append({**labels, "percent": percent, **scores})
    return pd.DataFrame(rows)


def summarise(table: pd.DataFrame) -> list[pd.DataFrame]:
    return [table.pivot_table(["ROSE", "Z"], ["learner", "trimming"], "percent", "median")]


def draw(table: pd.DataFrame) -> Figure:
    figure, grid = plotting.panels(1, 2, sharey=True)
    for axes, letters in zip(grid, ("ROSE", "Z"), strict=True):
        plotting.four_lines(axes, table, "percent", letters)
        axes.set(xlabel="Zs, % of the letters", ylabel=f"recovery of {letters}")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
