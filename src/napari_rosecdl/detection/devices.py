"""Where torch computes: the device that the user named, or a GPU that has shown itself to work and to win."""

from __future__ import annotations

import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
import torch

from napari_rosecdl.engine.fista import Fista
from napari_rosecdl.engine.greedy import Greedy
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.recovery import unit_norm
from napari_rosecdl.engine.solver import Solver
from napari_rosecdl.engine.sparse import Occurrences, synthesize
from napari_rosecdl.engine.threads import already_parallel, thread_count
from napari_rosecdl.errors import RoseCDLError, brief, is_out_of_memory

Outcome = TypeVar("Outcome")
CPU = torch.device("cpu")
FAULTS = RuntimeError, AssertionError, TypeError
"""What torch raises for a device: at a failed call, at a build without it, and at a type that it lacks."""
PROBE_SIDE, PROBE_ATOMS, PROBE_PATTERNS = 512, (4, 1, 24, 24), 200
"""A quarter of a tile of print. On much less, a GPU would only be timed at starting its kernels."""
PROBE_SLACK = 0.05
"""Of the image: how far two solvers' models of it may differ."""

_gpu_lock = threading.RLock()
_failures: list[str] = []


@dataclass(frozen=True)
class Device:
    """It is looked up where the work is done, so that each worker of a cluster uses what it has."""

    named: torch.device | None
    """None stands for "auto"."""
    is_dense: bool = False
    """Whether the CPU would do the same dense work as a GPU. Otherwise it has the far quicker greedy solver."""

    @classmethod
    def checked(cls, name: Any, is_dense: bool = False) -> Device:
        if isinstance(name, str) and name == "auto":
            return cls(None, is_dense)
        try:
            device = torch.device(name)
        except (RuntimeError, TypeError) as error:
            raise RoseCDLError(f'device is {name!r}. Use "auto", "cpu", "cuda", "cuda:1" or "mps".') from error
        if not _is_present(device):
            raise RoseCDLError(f'This machine\'s torch has no device "{device}". Use device "auto" or "cpu".')
        return cls(device, is_dense)

    def run(self, work: Callable[[torch.device], Outcome]) -> Outcome:
        """`work` must leave no tensor on the device, and may be called again for the CPU."""
        named = self.named if self.named is not None and _is_present(self.named) else None
        device = named or _automatic(self.is_dense)
        if device.type == "cpu":
            return work(device)
        try:
            with _alone():
                return work(device)
        except FAULTS as error:
            if named is not None:
                raise RoseCDLError(_advice(device, error)) from error
            cause = brief(error)
        outcome = work(CPU)
        # Only now is it known to be the GPU's fault.
        _failures.append(cause)
        return outcome

    @property
    def notes(self) -> tuple[str, ...]:
        if self.named is not None or not _failures:
            return ()
        return (f"The GPU failed ({_failures[0]}), so the CPU took over. It will until the program is started again.",)


def _advice(device: torch.device, error: Exception) -> str:
    if is_out_of_memory(error):
        return f'The device "{device}" ran out of memory. Use fewer or smaller atoms, a smaller batch, or device "cpu".'
    fault = "lacks an operation" if isinstance(error, NotImplementedError) else "failed"
    return f'The device "{device}" {fault} ({brief(error)}). Use device "cpu".'


def _is_present(device: torch.device) -> bool:
    if device.type == "cuda":
        return (device.index or 0) < torch.cuda.device_count()
    return device.type == "cpu" or (device.type == "mps" and torch.backends.mps.is_available())


def find_gpu() -> torch.device | None:
    if torch.cuda.is_available():
        return torch.device("cuda")
    return torch.device("mps") if torch.backends.mps.is_available() else None


@contextmanager
def _alone() -> Iterator[None]:
    """MPS kills the process if two threads use it (pytorch/pytorch#197805).

    The holder starts no threads, as they might wait behind others that wait for it.
    """
    with _gpu_lock, already_parallel():
        yield


def _automatic(is_dense: bool) -> torch.device:
    if _failures or (gpu := find_gpu()) is None:
        return CPU
    with _alone():
        return gpu if _wins(gpu, is_dense) else CPU


@cache
def _wins(gpu: torch.device, is_dense: bool) -> bool:
    """Whether the GPU codes a small image as the CPU does, and sooner than all the CPU's cores."""
    rng, shape = np.random.default_rng(0), (1, PROBE_SIDE, PROBE_SIDE)
    atoms = unit_norm(rng.standard_normal(PROBE_ATOMS, np.float32))
    places = rng.integers(0, (len(atoms), *[PROBE_SIDE - atoms.shape[2]] * 2), (PROBE_PATTERNS, 3))
    image = synthesize(Occurrences(places, np.ones(PROBE_PATTERNS, np.float32)), atoms, shape)

    def timed(solver: Solver, device: torch.device) -> tuple[float, Floats]:
        # The first time loads the device's kernels.
        for _ in range(2):
            start = time.perf_counter()
            images, on_device = (torch.from_numpy(x).to(device) for x in (image[None], atoms))
            codes = solver.code(images, on_device, 0.2).occurrences()[0]
        return time.perf_counter() - start, synthesize(codes, atoms, shape)

    fista = Fista(iterations=20, picks=20, positive=True)
    try:
        # torch warns of a card that it has dropped before it fails on it.
        with warnings.catch_warnings(action="ignore"):
            seconds, model = timed(fista, gpu)
    except FAULTS as error:
        logging.getLogger("napari_rosecdl").info("The GPU does not work, so the CPU is used: %s", brief(error))
        return False
    cpu_seconds, right = timed(fista if is_dense else Greedy(rounds=20, tolerance=0.03, positive=True), CPU)
    agrees = np.linalg.norm(model - right) < PROBE_SLACK * np.linalg.norm(image)
    return bool(agrees and seconds < cpu_seconds / thread_count())
