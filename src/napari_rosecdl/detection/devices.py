"""Where the work is done: the device that the user named, or a GPU that has shown itself to work and to win."""

from __future__ import annotations

import logging
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes.util import find_library
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from napari_rosecdl.engine.greedy import Greedy
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.recovery import unit_norm
from napari_rosecdl.engine.solver import ByDevice
from napari_rosecdl.engine.sparse import Occurrences, synthesize
from napari_rosecdl.engine.tensors import placed
from napari_rosecdl.engine.threads import already_parallel, libraries_on_one_thread, thread_count
from napari_rosecdl.errors import RoseCDLError, brief, is_out_of_memory

if TYPE_CHECKING:
    import torch

Outcome = TypeVar("Outcome")
CPU = "cpu"
FAULTS = RuntimeError, AssertionError, TypeError
"""What torch raises for a device: at a failed call, at a build without it, and at a type that it lacks."""
PROBE_SIDE, PROBE_PATTERNS = 512, 200
"""A quarter of a tile of print. On much less, a GPU would only be timed at starting its kernels."""

_gpu_lock = threading.RLock()
_failures: list[str] = []


@dataclass(frozen=True)
class Device:
    """It is looked up where the work is done, so that each worker of a cluster uses what it has."""

    named: str | None
    """None stands for "auto"."""
    is_dense: bool = False
    """Whether the CPU would do the same dense work as a GPU. Otherwise it has the far quicker greedy solver."""

    @classmethod
    def checked(cls, name: Any, is_dense: bool = False) -> Device:
        if isinstance(name, str) and name in ("auto", CPU):
            return cls(None if name == "auto" else name, is_dense)
        import torch

        try:
            device = torch.device(name)
        except (RuntimeError, TypeError) as error:
            raise RoseCDLError(f'device is {name!r}. Use "auto", "cpu", "cuda", "cuda:1" or "mps".') from error
        if not _is_present(device):
            raise RoseCDLError(f'This machine\'s torch has no device "{device}". Use device "auto" or "cpu".')
        return cls(CPU if device.type == CPU else str(device), is_dense)

    def run(self, work: Callable[[Any], Outcome], *, prefers_numpy: bool = False) -> Outcome:
        """`work` gets a torch device, or None for NumPy. It may be called again, on the CPU.

        There, dense work gets torch's device unless it `prefers_numpy`.
        """
        on_cpu = partial(_on_cpu, work, self.is_dense and not prefers_numpy)
        named = self.named if self.named in (None, CPU) or _is_present(_torch_device(self.named)) else None
        if (name := named or _automatic(self.is_dense)) == CPU:
            return on_cpu()
        device = _torch_device(name)
        try:
            with _exclusive_gpu():
                return work(device)
        except FAULTS as error:
            if named is not None:
                raise RoseCDLError(_advice(device, error)) from error
            cause = brief(error)
        outcome = on_cpu()
        # Only now is it known to be the GPU's fault.
        _failures.append(cause)
        return outcome

    @property
    def notes(self) -> tuple[str, ...]:
        if self.named is not None or not _failures:
            return ()
        return (f"The GPU failed ({_failures[0]}), so the CPU took over. It will until the program is started again.",)


def _on_cpu(work: Callable[[Any], Outcome], in_torch: bool) -> Outcome:
    if not in_torch:
        return work(None)
    device = _torch_device(CPU)
    with libraries_on_one_thread():
        return work(device)


def _torch_device(name: Any) -> torch.device:
    import torch

    return torch.device(name)


def _advice(device: torch.device, error: Exception) -> str:
    if is_out_of_memory(error):
        return f'The device "{device}" ran out of memory. Use fewer or smaller atoms, a smaller batch, or device "cpu".'
    fault = "lacks an operation" if isinstance(error, NotImplementedError) else "failed"
    return f'The device "{device}" {fault} ({brief(error)}). Use device "cpu".'


def _is_present(device: torch.device) -> bool:
    import torch

    if device.type == "cuda":
        return (device.index or 0) < torch.cuda.device_count()
    return device.type == CPU or (device.type == "mps" and torch.backends.mps.is_available())


@cache
def _may_have_gpu() -> bool:
    """Whether Linux has a device of NVIDIA, AMD, WSL or Jetson, or Windows a driver's library."""
    if sys.platform == "linux":
        return any(Path("/dev", name).exists() for name in ("nvidiactl", "kfd", "dxg", "nvgpu", "nvhost-gpu"))
    return sys.platform != "win32" or any(map(find_library, ("nvcuda", "amdhip64_6", "amdhip64_7")))


def find_gpu() -> str | None:
    """Skips loading torch on a machine with no sign of one."""
    if "torch" not in sys.modules and not _may_have_gpu():
        return None
    import torch

    return "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else None


@contextmanager
def _exclusive_gpu() -> Iterator[None]:
    """MPS kills the process if two threads use it (pytorch/pytorch#197805).

    The holder starts no threads, as they might wait behind others that wait for it.
    """
    with _gpu_lock, already_parallel():
        yield


def _automatic(is_dense: bool) -> str:
    if _failures or (gpu := find_gpu()) is None:
        return CPU
    with _exclusive_gpu():
        return gpu if _wins(gpu, is_dense) else CPU


@cache
def _wins(gpu: str, is_dense: bool, tolerance: float = 0.05) -> bool:
    """Whether the GPU codes a small image as the CPU does, within `tolerance`, and sooner than all the CPU's cores."""
    rng, shape = np.random.default_rng(0), (1, PROBE_SIDE, PROBE_SIDE)
    atoms = unit_norm(rng.standard_normal((4, 1, 24, 24), np.float32))
    places = rng.integers(0, (len(atoms), *[PROBE_SIDE - atoms.shape[2]] * 2), (PROBE_PATTERNS, 3))
    image = synthesize(Occurrences(places, np.ones(PROBE_PATTERNS, np.float32)), atoms, shape)

    solver = ByDevice(Greedy(rounds=20, tolerance=0.03, positive=True), iterations=20, picks=20)

    def timed(device: Any) -> tuple[float, Floats]:
        # The first time loads the device's kernels.
        for _ in range(2):
            start = time.perf_counter()
            codes = solver.code(placed(image[None], device), placed(atoms, device), 0.2).occurrences()[0]
        return time.perf_counter() - start, synthesize(codes, atoms, shape)

    try:
        # torch warns of a card that it has dropped before it fails on it.
        with warnings.catch_warnings(action="ignore"):
            seconds, model = timed(_torch_device(gpu))
    except FAULTS as error:
        logging.getLogger("napari_rosecdl").info("The GPU does not work, so the CPU is used: %s", brief(error))
        return False
    cpu_seconds, right = timed(_torch_device(CPU) if is_dense else None)
    agrees = np.linalg.norm(model - right) < tolerance * np.linalg.norm(image)
    return bool(agrees and seconds < cpu_seconds / thread_count())
