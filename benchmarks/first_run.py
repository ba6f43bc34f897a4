"""The wait for a first result in a new process, with and without compiled kernels: `python benchmarks/first_run.py`."""

import os
import subprocess
import sys
import tempfile
import time

SCENES = ("letters", "lattice", "night", "heartbeats")


def seconds(code: str, cache: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
    return time.perf_counter() - start


for scene in sys.argv[1:] or SCENES:
    code = f"from napari_rosecdl import detect, samples; detect(samples.{scene}()).detections"
    with tempfile.TemporaryDirectory() as folder:
        first, later, unit = seconds(code, folder), seconds(code, folder), seconds("import torch", folder)
    print(f"{scene}: {first:.1f} s on a new machine, then {later:.1f} s, or {later / unit:.1f} times `import torch`")
