"""Our two ways to learn: the product's `fit`, and the paper's bare loop, which has none of its seeding."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.paper.problems import REG, Problem, as_images
from benchmarks.paper.trace import Recorder, Trace
from napari_rosecdl import Progress, RoseCDL
from napari_rosecdl.engine.greedy import Greedy
from napari_rosecdl.engine.learning import learn
from napari_rosecdl.engine.optimizers import LineSearch
from napari_rosecdl.engine.threads import libraries_on_one_thread
from napari_rosecdl.engine.trimming import Trimming
from napari_rosecdl.engine.windows import WindowSampler

LOOP_STEPS = 60
LOOP_SOLVER = Greedy(rounds=20, tolerance=0.1, positive=True)
RULES = {"trimmed": "mad", "untrimmed": None}


def fit(problem: Problem, seed: int, **settings: Any) -> Trace:
    """The whole of `fit`, told what every rival is told: the number of atoms, their size and λ."""
    told = {"n_atoms": len(problem.atoms), "atom_size": problem.size, "reg": REG}
    model, recorder = RoseCDL(device="cpu", random_state=seed, **told | settings), Recorder()

    def watch(progress: Progress) -> None:
        if progress.atoms is not None:
            recorder.record(progress.atoms)

    model.fit(list(problem.train), "CX" if problem.is_signal else "CYX", progress=watch)
    return recorder.trace


def bare_loop(
    problem: Problem, seed: int, rule: str | None, n_atoms: int, reg: float = REG, n_steps: int = LOOP_STEPS
) -> Trace:
    """The paper's algorithm on the data as it is, from the same random patches as the rivals."""
    images = list(as_images(problem.train))
    valid = [np.ones(image.shape[1:], dtype=bool) for image in images]
    window, count = ((1, 20 * problem.size[0]), 12) if problem.is_signal else ((6 * problem.size[0],) * 2, 2)
    window = tuple(map(min, window, valid[0].shape))
    sampler = WindowSampler(images, valid, window, count, np.random.default_rng(seed))
    start = problem.random_patches(seed, n_atoms)
    atoms, lam = as_images(start), reg * problem.lambda_max
    recorder = Recorder()
    with libraries_on_one_thread():
        for step in learn(sampler, atoms, lam, LOOP_SOLVER, Trimming(rule), LineSearch(), n_steps):
            recorder.record(step.atoms.reshape(start.shape))
    return recorder.trace


def four_ways(problem: Problem, seed: int, n_atoms: int, reg: float = REG) -> Iterator[tuple[dict, np.ndarray]]:
    """The final atoms of both learners, with and without trimming, each after its labels."""
    for trimming, rule in RULES.items():
        fitted = fit(problem, seed, n_atoms=n_atoms, reg=reg, outlier_rule=rule)[-1][1]
        yield {"learner": "fit", "trimming": trimming}, fitted
        yield {"learner": "bare loop", "trimming": trimming}, bare_loop(problem, seed, rule, n_atoms, reg)[-1][1]
