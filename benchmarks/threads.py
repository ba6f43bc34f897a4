"""Encoding on two threads against one: `python benchmarks/threads.py`. Exits 0 if it is 1.6 times as fast."""

import os
import sys
import time

import numpy as np

from napari_rosecdl import RoseCDL, samples

TARGET = 1.6
REPEATS = 3

page = np.tile(samples.letters(1000), (5, 5))
model = RoseCDL().fit(page)
seconds, tables = {1: [], 2: []}, {}
for threads in (2, 1) * REPEATS:
    os.environ["OMP_NUM_THREADS"] = str(threads)
    start = time.perf_counter()
    tables[threads] = model.detect(page).candidates
    seconds[threads].append(time.perf_counter() - start)
one, two, same = min(seconds[1]), min(seconds[2]), tables[1].equals(tables[2])
print(f"one thread {one:.2f} s, two {two:.2f} s: {one / two:.2f} times as fast; same events: {same}")
sys.exit(0 if same and one / two >= TARGET else 1)
