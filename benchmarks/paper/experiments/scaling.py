"""Window sizes with line search and Adam, and signal lengths, beside alphacsc."""

from argparse import Namespace
from itertools import product

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.paper import learners, plotting, problems
from benchmarks.paper.rivals import alphacsc
from benchmarks.paper.trace import judged

TRIALS = 3
WINDOWS = (10, 20, 50, 100)
"""In atom lengths."""
BATCH = 400
"""Atom lengths in all of a batch's windows: constant, as in the paper."""
WINDOWS_LENGTH = 100_000
LENGTHS = (10_000, 30_000, 100_000, 300_000, 1_000_000)
ALPHACSC_STEPS = 60
"""Its default."""
ALPHACSC_LONGEST = 100_000


def _problem(seed: int, length: int) -> problems.Problem:
    """In two halves, since alphacsc gives each signal one core."""
    return problems.waves(seed, 2, length // 2)


def measure(options: Namespace, seeds: range) -> pd.DataFrame:
    rows = []

    def add(problem: problems.Problem, trace: list, **labels: object) -> None:
        rows.append(judged(problem, trace[-1:]).assign(**labels))

    learners.fit(_problem(0, LENGTHS[0]), 0)  # loads the kernels
    for seed in seeds:
        problem = _problem(seed, WINDOWS_LENGTH)
        for optimizer, window in product(("sls", "adam"), WINDOWS):
            batch = {"window_size": window * problems.WAVE_LENGTH, "batch_size": BATCH // window}
            add(problem, learners.fit(problem, seed, optimizer=optimizer, **batch), learner=optimizer, window=window)
        for length in LENGTHS:
            problem = _problem(seed, length)
            add(problem, learners.fit(problem, seed), learner="fit", length=length)
            if options.alphacsc and seed == 0 and length <= ALPHACSC_LONGEST:
                trace = alphacsc.learn(options.alphacsc, problem, seed, steps=ALPHACSC_STEPS)
                add(problem, trace, learner="alphacsc", length=length)
    return pd.concat(rows)


def summarise(table: pd.DataFrame) -> list[pd.DataFrame]:
    return [table.groupby(["learner", x])[["seconds", "objective", "recovery"]].median() for x in ("window", "length")]


def draw(table: pd.DataFrame) -> Figure:
    figure, (objective, seconds, growth) = plotting.panels(1, 3)
    for optimizer, rows in table.dropna(subset="window").groupby("learner"):
        plotting.median_line(objective, rows, "window", "objective", label=optimizer)
        plotting.median_line(seconds, rows, "window", "seconds", label=optimizer)
    for learner, rows in table.dropna(subset="length").groupby("learner"):
        plotting.median_line(growth, rows, "length", "seconds", label=learner, color=plotting.LEARNER_COLOURS[learner])
    objective.set(xlabel="window, in atom lengths", ylabel="test objective / true atoms'", xticks=WINDOWS)
    objective.axhline(1, color="0.6", linewidth=0.8)
    seconds.set(xlabel="window, in atom lengths", ylabel="seconds", xticks=WINDOWS, ylim=(0, None))
    growth.set(xlabel="signal length", ylabel="seconds", xscale="log", yscale="log")
    for axes in (objective, seconds, growth):
        axes.legend(frameon=False)
    return figure
