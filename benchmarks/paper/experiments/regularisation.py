"""Recovery against λ, with and without trimming."""

from argparse import Namespace
from functools import partial
from itertools import product

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.paper import learners, plotting, problems
from napari_rosecdl import recovery_score

TRIALS = 3
REGS = (0.01, 0.03, 0.1, 0.3, 0.5, 0.8)
PROBLEMS = {
    "1D": partial(problems.waves, count=10, length=30_000, channels=1),
    "2D, 10 % of Zs": partial(problems.letters, side=720, contamination=0.1),
}


def measure(_: Namespace, seeds: range) -> pd.DataFrame:
    rows = []
    for (data, make), seed in product(PROBLEMS.items(), seeds):
        problem = make(seed)
        for reg in REGS:
            for labels, atoms in learners.four_ways(problem, seed, len(problem.atoms), reg):
                rows.append({"data": data, **labels, "reg": reg, "recovery": recovery_score(problem.atoms, atoms)})
    return pd.DataFrame(rows)


def summarise(table: pd.DataFrame) -> list[pd.DataFrame]:
    return [table.pivot_table("recovery", ["data", "learner", "trimming"], "reg", "median")]


def draw(table: pd.DataFrame) -> Figure:
    figure, grid = plotting.panels(1, 2)
    for axes, (data, rows) in zip(grid, table.groupby("data"), strict=True):
        plotting.four_lines(axes, rows, "reg", "recovery")
        axes.set(title=data, xlabel="λ / λmax", ylabel="recovery", xscale="log")
        axes.set_xticks(REGS, map(str, REGS))
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure
