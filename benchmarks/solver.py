"""`sparse_code` against 100 iterations of SPORCO's ADMM, on a noisy page: `python -m benchmarks.solver`."""

import time
from timeit import repeat

import numpy as np
from sporco.admm.cbpdn import ConvBPDN

from benchmarks.paper import problems
from napari_rosecdl import sparse_code

SIDE, ITERATIONS = 1024, 100

problem = problems.letters(0, SIDE)
page, atoms, lam = problem.train[0, 0], problems.normalised(problem.atoms), problem.lam


def objective(codes: np.ndarray) -> float:
    """SPORCO's codes also hang over the far edges, and wrap around."""
    spectra = np.fft.rfft2(codes.astype(float), page.shape) * np.fft.rfft2(atoms[:, 0], page.shape)
    return np.square(page - np.fft.irfft2(spectra.sum(axis=0))).sum() / 2 + lam * np.abs(codes).sum(dtype=float)


def admm(iterations: int) -> np.ndarray:
    solver = ConvBPDN(atoms[:, 0].transpose(1, 2, 0), page, lam, ConvBPDN.Options({"MaxMainIter": iterations}), dimK=0)
    return solver.solve().squeeze().transpose(2, 0, 1)


admm(1)
start = time.perf_counter()
theirs, their_seconds = admm(ITERATIONS), time.perf_counter() - start
seconds = min(repeat(lambda: sparse_code(page, atoms, lam), number=1, repeat=5))
ratio = objective(sparse_code(page, atoms, lam)) / objective(theirs)
print(f"{seconds:.3f} s, {their_seconds / seconds:.0f} times as fast as SPORCO, at {ratio:.4f} of its objective")
