"""Faults of other machines, each raised where its library would raise it."""

import os
import subprocess
import sys

import numpy as np
import pytest

from napari_rosecdl.engine.threads import thread_count
from napari_rosecdl.gui.jobs import describe

OLD_RUNTIME = "[WinError 1114] A dynamic link library (DLL) initialization routine failed. Error loading c10.dll"
NO_CACHE = """
from numba.core import caching
def refuse(_): raise PermissionError(30, "Read-only file system")
caching._CacheLocator.ensure_cache_path = refuse
from napari_rosecdl import detect
from napari_rosecdl.detection.warmup import compiling_notice
from napari_rosecdl.engine.compiling import is_compiled
print(is_compiled(), compiling_notice())
from napari_rosecdl.detection.data.background import block_levels
import numpy as np
print(block_levels(np.full((1, 8, 8), 3, np.float32), np.ones((8, 8), bool), (8, 8)).item())
"""


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


def test_the_kernels_run_where_no_folder_can_keep_them():
    notice, level = python("-c", NO_CACHE).stdout.splitlines()
    assert notice.startswith("False Compiling")
    assert "NUMBA_CACHE_DIR" in notice
    assert level == "3.0"


@pytest.mark.parametrize(
    "call",
    [
        ["-c", "import numpy, napari_rosecdl; napari_rosecdl.detect(numpy.load('a.npy'), solver='fista')"],
        ["-m", "napari_rosecdl.cli", "detect", "a.npy", "--out", "out", "--solver", "fista"],
    ],
)
def test_torch_that_fails_to_load_after_an_old_qt_gets_the_cure(tmp_path, call):
    (tmp_path / "torch.py").write_text(f"raise OSError({OLD_RUNTIME!r})")
    np.save(tmp_path / "a.npy", np.eye(64))
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    run = python(*call, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path})
    assert 'pip install --upgrade "PyQt6>=6.11"' in run.stderr
    assert "damaged" not in run.stderr
    assert "PyQt6>=6.11" in describe(OSError(OLD_RUNTIME))


@pytest.mark.skipif(thread_count() < 2, reason="on one core no second process starts")
def test_a_first_run_takes_its_solver_from_the_second_process(tmp_path):
    fresh = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    code = """
from napari_rosecdl import sparse_code
from napari_rosecdl.engine.descent import run_rounds
sparse_code([0, 0, 3, 4, 0], [[[0.6, 0.8]]], 1.0)
print(len(run_rounds.stats.cache_hits), len(run_rounds.stats.cache_misses))
"""
    assert python("-c", code, **fresh).stdout == "1 0\n"


def test_the_kernels_that_are_compiled_during_the_wait_are_those_that_runs_call():
    code = """
from napari_rosecdl.detection.warmup import warm_up
from napari_rosecdl.engine.compiling import LATE_KERNELS
warm_up()
print({kernel.signatures == [types] for kernel, types in LATE_KERNELS.items()})
"""
    # On one thread there is no wait, so the runs alone decide.
    assert python("-c", code, env=os.environ | {"OMP_NUM_THREADS": "1"}).stdout == "{True}\n"


def test_the_run_that_compiles_the_kernels_gives_the_same_score_as_any_later_one(tmp_path):
    code = """
import gc, zlib
from napari_rosecdl import detect, samples
score = detect(samples.lattice(200)).score
assert gc.isenabled()
print(zlib.crc32(score))
"""
    # On one thread no second process compiles, so every kernel is new.
    fresh = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "OMP_NUM_THREADS": "1"}}
    first, later = (python("-c", code, **fresh).stdout for _ in range(2))
    assert int(first) == int(later)


ONE_KERNEL = """
import numpy as np
from napari_rosecdl.engine.compiling import is_compiled
from napari_rosecdl.detection.features.feature import _add_softened, add_softened
part = add_softened(np.zeros(1, np.float32), np.array([2], np.float32), 1.0)
print(part.item(), len(_add_softened.stats.cache_hits), is_compiled())
"""


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, ending):
    own = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    python("-c", ONE_KERNEL, **own)
    (file,) = tmp_path.rglob(f"*.{ending}")
    os.truncate(file, file.stat().st_size // 2)
    assert [python("-c", ONE_KERNEL, **own).stdout for _ in range(2)] == ["1.0 0 False\n", "1.0 1 False\n"]


@pytest.mark.skipif(os.name != "posix", reason="needs resource limits")
def test_a_cache_on_a_full_disk_stops_nothing(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    run = python("-B", "-c", full + ONE_KERNEL, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert run.stdout == "1.0 0 False\n"
