"""DeepCDL: our FISTA unrolled, with backpropagation through the codes, on one whole signal or image a step."""

from itertools import cycle

import torch

from benchmarks.paper.problems import Problem, as_images
from benchmarks.paper.trace import Recorder, Trace
from napari_rosecdl.engine.fista import Fista
from napari_rosecdl.engine.optimizers import project
from napari_rosecdl.engine.threads import thread_count

UNROLLED = Fista(iterations=3, picks=3, positive=True)
RATE = 0.6
"""Adam's step, against an atom's norm of 1. With the depth above, the best of eight settings tried as SPORCO's were."""


def learn(problem: Problem, seed: int, limit: float) -> Trace:
    torch.set_num_threads(thread_count())
    _learn(problem, seed, 0)  # loads autograd and the optimizer
    return _learn(problem, seed, limit)


def _learn(problem: Problem, seed: int, limit: float) -> Trace:
    start, recorder = problem.random_patches(seed), Recorder()
    atoms = torch.tensor(as_images(start), requires_grad=True)
    optimizer = torch.optim.Adam([atoms], lr=RATE / start[0].size ** 0.5)
    for image in cycle(torch.from_numpy(as_images(problem.train))[:, None]):
        optimizer.zero_grad()
        # Normalised inside the graph, or Adam would spend its step on a growth that projection undoes.
        unit = atoms / torch.linalg.vector_norm(atoms, dim=(1, 2, 3), keepdim=True)
        codes = UNROLLED.code(image, unit, problem.lam)
        ((image - codes.convolve(unit)).square().sum() / 2 + problem.lam * codes.mass().sum()).backward()
        optimizer.step()
        with torch.no_grad():
            atoms.copy_(project(atoms))
        if recorder.record(atoms.detach().numpy().reshape(start.shape)) > limit:
            break
    return recorder.trace
