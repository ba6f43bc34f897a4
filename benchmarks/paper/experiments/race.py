"""Test objective and recovery against time, beside SPORCO, alphacsc and DeepCDL."""

from argparse import Namespace
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.paper import learners, plotting, problems
from benchmarks.paper.rivals import alphacsc, deepcdl, sporco
from benchmarks.paper.trace import judged, seconds_to

TRIALS = 3
PROBLEMS = {"1D": partial(problems.waves, count=4, length=25_000), "2D": partial(problems.letters, side=384)}
LOOP_STEPS = 300
SLACKS = (0.0, 0.01)
"""A learner creeps towards its final objective for long, so the time to come within 1 % of it is given too."""


def measure(options: Namespace, seeds: range) -> pd.DataFrame:
    if not options.alphacsc:
        print("Without --alphacsc, alphacsc is left out.")
    curves = []
    for data, make in PROBLEMS.items():
        learners.fit(make(0), 0)  # loads the kernels
        for seed in seeds:
            problem = make(seed)
            traces = {
                "fit": learners.fit(problem, seed),
                "bare loop": learners.bare_loop(problem, seed, None, len(problem.atoms), n_steps=LOOP_STEPS),
                "SPORCO": sporco.learn(problem, seed, options.limit),
                "DeepCDL": deepcdl.learn(problem, seed, options.limit),
            }
            if problem.is_signal and options.alphacsc:
                traces["alphacsc"] = alphacsc.learn(options.alphacsc, problem, seed, options.limit)
            curves += [judged(problem, x).assign(data=data, learner=name, seed=seed) for name, x in traces.items()]
    return pd.concat(curves)


def summarise(table: pd.DataFrame) -> list[pd.DataFrame]:
    """For each run: its last step, its best objective, and how many times sooner `fit` is there (0 for never)."""
    runs, rows = table.groupby(["data", "learner", "seed"]), {}
    for (data, learner, seed), curve in runs:
        ours, best = runs.get_group((data, "fit", seed)), curve.objective.min()
        row = rows[data, learner, seed] = {**curve.iloc[-1][["seconds", "objective", "recovery"]], "best": best}
        for slack in SLACKS if learner != "fit" else ():
            level = best * (1 + slack)
            row[f"sooner, {slack:.0%} slack"] = seconds_to(curve, level) / seconds_to(ours, level)
        if learner != "fit":
            row["sooner at fit's last"] = seconds_to(curve, ours.objective.iloc[-1]) / ours.seconds.iloc[-1]
    each = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["data", "learner", "seed"])
    return [each, each.groupby(["data", "learner"]).median()]


def draw(table: pd.DataFrame) -> Figure:
    figure, grid = plotting.panels(2, 2, sharex=True)
    for column, (data, rows) in zip(grid.T, table.groupby("data"), strict=True):
        for (learner, seed), curve in rows.groupby(["learner", "seed"], sort=False):
            style = {"color": plotting.LEARNER_COLOURS[learner], "label": None if seed else learner, "linewidth": 1.2}
            column[0].semilogx(curve.seconds, curve.objective, **style)
            column[1].semilogx(curve.seconds, curve.recovery, **style)
        column[0].set(title=f"{data}, one line per trial", ylabel="test objective / true atoms'")
        column[1].set(xlabel="seconds", ylabel="recovery")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure
