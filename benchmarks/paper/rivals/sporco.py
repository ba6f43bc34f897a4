"""SPORCO's ConvBPDNDictLearn, in single precision, with positive codes as the others have."""

import numpy as np
import sporco.fft
from sporco.dictlrn.cbpdndl import ConvBPDNDictLearn

from benchmarks.paper.problems import Problem
from benchmarks.paper.trace import Recorder, Trace
from napari_rosecdl.engine.threads import thread_count

CODE_PENALTY, ATOM_PENALTY = 1.0, 100.0
"""ADMM's two ρ: the best of eleven pairs, tried on a smaller signal and page of another seed."""


def learn(problem: Problem, seed: int, limit: float) -> Trace:
    sporco.fft.pyfftw_threads = thread_count()
    _learn(problem, seed, 0)  # plans the FFTs
    return _learn(problem, seed, limit)


def _learn(problem: Problem, seed: int, limit: float) -> Trace:
    start, data = (np.ascontiguousarray(x.T) for x in (problem.random_patches(seed), problem.train))
    shape, recorder = start.shape, Recorder()
    if shape[-2] == 1:
        start, data = start[..., 0, :], data[..., 0, :]
    settings = {
        "MaxMainIter": 10**6,
        "Callback": lambda solver: recorder.record(solver.getdict().reshape(shape).T) > limit,
        "CBPDN": {"NonNegCoef": True, "rho": CODE_PENALTY, "AutoRho": {"Enabled": False}},
        "CCMOD": {"rho": ATOM_PENALTY, "AutoRho": {"Enabled": False}},
    }
    options = ConvBPDNDictLearn.Options(settings, dmethod="cns")
    ConvBPDNDictLearn(start, data, problem.lam, options, dimK=1, dimN=len(problem.size)).solve()
    return recorder.trace
