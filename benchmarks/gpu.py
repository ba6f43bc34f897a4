"""Check the GPU path and the default against the CPU path, and time them. Exits with 1 if they disagree."""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy import signal

import napari_rosecdl as rosecdl
from benchmarks.planted import rods
from napari_rosecdl import samples
from napari_rosecdl.detection.devices import Device, find_gpu
from napari_rosecdl.detection.signals.domain import SIGNAL
from napari_rosecdl.engine.threads import thread_count

CPU_PATH = {"solver": "greedy", "device": "cpu"}
LEAST_CORRELATION = 0.99
"""Of the reconstructions. Atoms are shown but not judged: many different ones tile a lattice equally well."""
LEAST_SCORE_CORRELATION = 0.95
LEAST_SHARED_EVENTS = 0.9
MOST_OBJECTIVE_GAP = 0.001
CODED_SIDE = 256


def timed(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The best run. Outcomes are NumPy arrays, so the device has finished when one is there."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        outcome = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), outcome


def coloured(grey: np.ndarray) -> np.ndarray:
    noise = np.random.default_rng(0).normal(0, grey.std() / 10, (*grey.shape, 3))
    return grey[..., None] * (1.0, 0.7, 0.4) + noise


def shared_events(first: rosecdl.Result, second: rosecdl.Result) -> float:
    """The share of both results' events that lie within half an atom of one of the other's."""
    a, b = (result.detections[list(result.axes.replace("C", "").lower())].to_numpy() for result in (first, second))
    near = (np.abs(a[:, None] - b) <= np.array([0, *first.model.atom_size_]) / 2).all(axis=2)
    return (near.any(axis=1).sum() + near.any(axis=0).sum()) / max(1, len(a) + len(b))


def beside_controls(controls: list[np.ndarray], image: np.ndarray, **path: str) -> rosecdl.Result:
    return rosecdl.RoseCDL(**path).fit(controls, "YX").detect(image[None], "TYX")


def compare_detection(detect: Callable[..., rosecdl.Result], gpu_path: dict[str, str], repeats: int) -> dict[str, Any]:
    (cpu_seconds, cpu), (gpu_seconds, gpu), (default_seconds, default) = (
        timed(partial(detect, **path), repeats) for path in (CPU_PATH, gpu_path, {})
    )
    recovery, shared = rosecdl.recovery_score(cpu.model.atoms_, gpu.model.atoms_), shared_events(cpu, gpu)
    correlation = np.corrcoef(cpu.reconstruction.ravel(), gpu.reconstruction.ravel())[0, 1]
    scores = np.corrcoef(cpu.score.ravel(), gpu.score.ravel())[0, 1]
    counts = f"{len(cpu.detections)} and {len(gpu.detections)}"
    maps_agree = correlation >= LEAST_CORRELATION and scores >= LEAST_SCORE_CORRELATION
    return {
        "CPU path, s": cpu_seconds,
        "GPU path, s": gpu_seconds,
        "default, s": default_seconds,
        "agreement": f"atoms {recovery:.3f}, reconstruction {correlation:.4f}, score {scores:.3f}, "
        f"events {shared:.2f} ({counts})",
        "ok": maps_agree and min(shared, shared_events(cpu, default)) >= LEAST_SHARED_EVENTS,
    }


def compare_coding(gpu_path: dict[str, str], repeats: int) -> dict[str, Any]:
    atoms = rosecdl.RoseCDL(**CPU_PATH).fit(samples.letters()).atoms_
    page = samples.letters(CODED_SIDE)
    page -= np.median(page)
    lam = 0.1 * max(float(signal.correlate(page, atom[0], "valid").max()) for atom in atoms)

    def objective(codes: np.ndarray) -> float:
        model = signal.fftconvolve(codes.astype(float), atoms[:, 0], axes=(1, 2)).sum(axis=0)
        return np.square(page - model).sum() / 2 + lam * np.abs(codes).sum(dtype=float)

    (cpu_seconds, cpu), (gpu_seconds, gpu) = (
        timed(partial(rosecdl.sparse_code, page, atoms, lam, **path), repeats) for path in (CPU_PATH, gpu_path)
    )
    gap = objective(gpu) / objective(cpu) - 1
    return {
        "CPU path, s": cpu_seconds,
        "GPU path, s": gpu_seconds,
        "default, s": timed(partial(rosecdl.sparse_code, page, atoms, lam), repeats)[0],
        "agreement": f"objective {gap:+.4%}",
        "ok": abs(gap) <= MOST_OBJECTIVE_GAP,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="auto", help='such as cuda:1 or mps; "cpu" runs the GPU path on the CPU')
    parser.add_argument("--side", type=int, default=1024, choices=range(512, 1201), metavar="N", help="of each frame")
    parser.add_argument("--frames", type=int, default=16, help="of each stack")
    parser.add_argument("--repeats", type=int, default=2, choices=range(1, 10), metavar="N", help="the best run counts")
    options = parser.parse_args()
    try:
        device = Device.checked(options.device).named or find_gpu()
    except rosecdl.RoseCDLError as error:
        parser.error(str(error))
    if device is None:
        parser.error("torch sees no GPU. Use --device cpu to run the GPU path on the CPU.")
    name = torch.cuda.get_device_name(device) if device.startswith("cuda") else device
    print(f"GPU path on {name}, CPU path on {thread_count()} threads, torch {torch.__version__}", flush=True)

    gpu_path, side = {"solver": "fista", "device": device}, options.side
    rows = {f"sparse_code, letters {CODED_SIDE}²": compare_coding(gpu_path, options.repeats)}
    for label, (frame, axes) in {
        f"letters {side}²": (samples.letters(side), "YX"),
        f"lattice {side}²": (samples.lattice(side), "YX"),
        f"lattice in colour {side}²": (coloured(samples.lattice(side)), "YXC"),
        "rods, with the network": (rods(0)["data"], "YX"),
        f"night {side}²": (samples.night(side), "YX"),
        f"heartbeats {SIGNAL.tuning.tile.least:,}": (samples.heartbeats(SIGNAL.tuning.tile.least).ravel(), "X"),
    }.items():
        detect = partial(rosecdl.detect, np.stack([frame] * options.frames), f"T{axes}")
        rows[f"detect, {options.frames} × {label}"] = compare_detection(detect, gpu_path, options.repeats)
    detect = partial(beside_controls, [rods(seed, bent=0)["data"] for seed in range(1, 5)], rods(0)["data"])
    rows["fit on 4 controls and detect, rods"] = compare_detection(detect, gpu_path, options.repeats)
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.round(3).to_string())
    return 0 if table.ok.all() else 1


if __name__ == "__main__":
    sys.exit(main())
