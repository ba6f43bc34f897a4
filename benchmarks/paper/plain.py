"""The paper's detector and nothing more: the bare loop's atoms, and the error of each patch."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.paper import learners
from benchmarks.paper.problems import REG, Problem, as_images
from napari_rosecdl.engine.learning import lambda_max, trimmed_batch
from napari_rosecdl.engine.threads import libraries_on_one_thread
from napari_rosecdl.engine.trimming import Trimming

N_ATOMS = 3
RULE = "mad"


class Outliers(NamedTuple):
    error: np.ndarray
    """Of the patch centred on each sample."""
    threshold: float
    mask: np.ndarray


def standardised(channels: np.ndarray) -> np.ndarray:
    """Those of `(C, T)` that vary, each with mean 0 and variance 1. A gap gets the mean."""
    channels = channels[np.nanmax(channels, axis=1) > np.nanmin(channels, axis=1)].astype(float)
    channels -= np.nanmean(channels, axis=1, keepdims=True)
    return np.nan_to_num(channels / np.nanstd(channels, axis=1, keepdims=True)).astype(np.float32)


def outliers(channels: np.ndarray, length: int, seed: int = 0) -> Outliers:
    """Learns atoms of `length` samples on the channels `(C, T)`. λmax is that of the patches that trimming keeps."""
    problem = Problem(channels[None], channels[None], np.zeros((N_ATOMS, len(channels), length)))
    problem = replace(problem, atoms=problem.random_patches(seed))
    whole, start = (as_images(x) for x in (problem.train, problem.atoms))
    valid = np.ones_like(whole[:, 0], dtype=bool)

    def trimmed(atoms: np.ndarray, lam: float):
        with libraries_on_one_thread():
            return trimmed_batch(whole, valid, atoms, lam, learners.LOOP_SOLVER, Trimming(RULE))

    lam = REG * lambda_max(whole, start, trimmed(start, problem.lam).loss.kept)
    atoms = learners.bare_loop(problem, seed, RULE, N_ATOMS, lam / problem.lambda_max)[-1][1]
    batch = trimmed(as_images(atoms), lam)
    errors = np.convolve(np.square(batch.loss.residual[0, :, 0]).sum(axis=0), np.ones(length), "valid")
    error = np.pad(errors, (length // 2, (length - 1) // 2), "edge")
    return Outliers(error, float(batch.threshold), batch.loss.kept[0, 0, 0] == 0)
