"""The three outlier rules, inline against afterwards, by F1 on a page with 10 % of Zs."""

from argparse import Namespace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.paper import learners, plotting, problems
from napari_rosecdl import RoseCDL
from napari_rosecdl.engine.learning import trimmed_batch
from napari_rosecdl.engine.threads import libraries_on_one_thread
from napari_rosecdl.engine.trimming import Trimming

TRIALS = 5
SIDE, TEST_SIDE = 720, 480
CONTAMINATION = 0.1
RULES = ("mad", "zscore", "quantile")
N_ATOMS = 4
STEPS = (1, 5, 10, 20, 40, learners.LOOP_STEPS)


def _mask_f1(page: problems.Page, atoms: np.ndarray, lam: float, rule: str) -> float:
    """Letter by letter: one is flagged if the rule trims its centre."""
    image = page.image[None]
    valid = np.ones_like(image[0], dtype=bool)
    with libraries_on_one_thread():
        batch = trimmed_batch(image, valid, atoms, lam, learners.LOOP_SOLVER, Trimming(rule))
    flagged = batch.loss.kept[0, 0][tuple(page.centres.T)] == 0
    return 2 * (flagged & page.is_rare).sum() / (flagged.sum() + page.is_rare.sum())


def _event_f1(page: problems.Page, model: RoseCDL) -> float:
    """A Z is found by one event inside it; any other event is false."""
    events = model.detect(page.image[0]).detections[["y", "x"]].to_numpy()
    inside = np.abs(events[:, None] - page.centres[page.is_rare]).max(axis=2) < problems.LETTER_SIDE / 2
    return 2 * inside.any(axis=0).sum() / sum(inside.shape)


def measure(_: Namespace, seeds: range) -> pd.DataFrame:
    rows = []
    for seed in seeds:
        problem = problems.letters(seed, SIDE, CONTAMINATION)
        unseen = problems.page(np.random.default_rng([seed, 1]), TEST_SIDE, CONTAMINATION)
        traces = {rule: learners.bare_loop(problem, seed, rule, N_ATOMS) for rule in (*RULES, None)}
        models = {rule: RoseCDL(outlier_rule=rule, random_state=seed).fit(problem.train[0, 0]) for rule in traces}
        for rule in RULES:
            for when, learned_with in (("inline", rule), ("afterwards", None)):
                for step in STEPS:
                    f1 = _mask_f1(unseen, traces[learned_with][step - 1][1], problem.lam, rule)
                    rows.append(("bare loop", rule, when, step, f1))
                f1 = _mask_f1(unseen, models[learned_with].atoms_, problem.lam, rule)
                rows.append(("fit", rule, when, STEPS[-1], f1))
                rows.append(("detect", rule, when, STEPS[-1], _event_f1(unseen, models[learned_with])))
    return pd.DataFrame(rows, columns=["learner", "rule", "when", "step", "F1"])


def summarise(table: pd.DataFrame) -> list[pd.DataFrame]:
    return [table[table.step == STEPS[-1]].pivot_table("F1", "learner", ["rule", "when"], "median")]


def draw(table: pd.DataFrame) -> Figure:
    figure, grid = plotting.panels(1, len(RULES), sharey=True)
    for axes, (rule, rows) in zip(grid, table.groupby("rule", sort=False), strict=True):
        for when, line in (("inline", "-"), ("afterwards", "--")):
            loop, fit = (rows[(rows.when == when) & (rows.learner == learner)] for learner in ("bare loop", "fit"))
            colours = plotting.LEARNER_COLOURS
            style = {"color": colours["bare loop"], "linestyle": line, "label": f"bare loop, {when}"}
            plotting.median_line(axes, loop, "step", "F1", **style)
            axes.axhline(fit.F1.median(), color=colours["fit"], linestyle=line, label=f"atoms of fit, {when}")
        axes.set(title=rule, xlabel="step", ylabel="F1 of the rule's mask", ylim=(-0.03, 1.03))
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure
