"""The deep anomaly detectors. They run in an interpreter of their own, since they need an older NumPy."""

import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

WORKER = Path(__file__).with_name("deep_worker.py")
RIVALS = ("DAGMM", "Anomaly Transformer", "TimesNet", "TimesFM")


class RivalError(RuntimeError):
    """With the last line that it wrote."""


@contextmanager
def started(python: Path, rival: str, seconds: float) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
    """A function that trains the rival on channels `(C, T)` for at most `seconds`, and scores each sample."""
    with tempfile.TemporaryDirectory() as name, Path(name, "log").open("w") as log:
        folder, pipe = Path(name), subprocess.PIPE
        command = [python, "-I", WORKER, rival, folder, str(seconds)]
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=log, text=True) as worker:

            def wait() -> None:
                if not worker.stdout.readline():
                    last = (folder / "log").read_text(errors="replace").strip().splitlines()[-1:]
                    raise RivalError(f"{rival} stopped: {''.join(last)}")

            def score(channels: np.ndarray) -> np.ndarray:
                np.save(folder / "signal.npy", np.ascontiguousarray(channels.T, np.float32))
                print(file=worker.stdin, flush=True)
                wait()
                return np.load(folder / "score.npy")

            wait()
            yield score
