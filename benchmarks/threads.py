"""What a second thread gains in a search, against what it gains in a bare FFT: `python benchmarks/threads.py`."""

import os
import sys
import time

import numpy as np
from scipy import fft

from napari_rosecdl import RoseCDL, samples

TARGET = 0.9
REPEATS = 7


def timed(work, *arguments):
    start = time.perf_counter()
    outcome = work(*arguments)
    return time.perf_counter() - start, outcome


def round_trips(threads: int) -> None:
    for _ in range(20):
        fft.irfft2(fft.rfft2(page[:2000, :2000], workers=threads), workers=threads)


page = np.tile(samples.letters(1000), (5, 5))
model = RoseCDL().fit(page)
seconds, tables = np.empty((REPEATS, 2, 2)), {}
for repeat in seconds:
    for threads in (2, 1):
        os.environ["OMP_NUM_THREADS"] = str(threads)
        repeat[0, threads - 1], tables[threads] = timed(lambda: model.detect(page).candidates)
        repeat[1, threads - 1] = timed(round_trips, threads)[0]
(ours, bare), same = np.median(seconds[..., 0] / seconds[..., 1], axis=0), tables[1].equals(tables[2])
print(f"two threads gain {ours:.2f} in a search and {bare:.2f} in an FFT: {ours / bare:.2f} of it; same events: {same}")
sys.exit(0 if same and ours / bare >= TARGET else 1)
