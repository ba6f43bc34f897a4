"""A real cluster of processes, on loopback."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from pathlib import Path
from unittest.mock import patch

import dask
import dask.array as da
import numpy as np
import pandas as pd
import psutil
import pytest
import tifffile
import torch
import zarr
from distributed import Client, LocalCluster, default_client
from distributed.utils import get_mp_context
from pandas.testing import assert_frame_equal

from napari_rosecdl import Review, RoseCDL, RoseCDLError, teach
from napari_rosecdl.detection.data import execution, workers
from napari_rosecdl.samples import letters

LOOPBACK = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}


@pytest.fixture(scope="module")
def cluster(page_model):
    """Starts after the model is fitted, so that the workers find the compiled kernels on disk.

    They import the package anew: if its source is edited during a run of the tests, their results differ from ours.
    """
    # Workers that are forked from one fresh process, a restarted one too, share its imports.
    method = "forkserver" if sys.platform == "linux" else "spawn"
    # A cluster sets OMP_NUM_THREADS to 1 in this process too, which would leave all later tests on one thread.
    with dask.config.set({"distributed.worker.multiprocessing-method": method}), patch.dict(os.environ):
        get_mp_context().set_forkserver_preload(["distributed", "napari_rosecdl.detection.model"])
        with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **LOOPBACK) as running:
            yield running


@pytest.fixture(scope="module")
def stack():
    return np.stack([letters(300, seed=frame, n_rare=1) for frame in range(12)])


def test_a_killed_worker_changes_nothing_in_the_catalogue(cluster, page_model, stack, tmp_path):
    expected = page_model.detect(stack, "TYX").detections
    own_process, victim = os.getpid(), tmp_path / "victim"

    def read_frame(frame, block_id=None):
        """The first worker to reach the middle frame dies there."""
        if os.getpid() != own_process and block_id[0] == 6 and not victim.exists():
            victim.write_text(str(os.getpid()))
            psutil.Process().kill()
        return frame

    data = da.from_array(stack, chunks=(1, -1, -1)).map_blocks(read_frame, meta=stack[:0])
    with Client(cluster) as client:
        client.wait_for_workers(2)
        workers = client.run(os.getpid).values()
        events = page_model.detect(data, "TYX").detections
    assert int(victim.read_text()) in workers
    assert len(events) == len(stack)
    assert_frame_equal(events, expected, rtol=1e-4)


@pytest.mark.usefixtures("one_tile_as_sample")
def test_the_path_of_a_gpu_gives_the_same_on_a_cluster(cluster, page_model, stack):
    model = deepcopy(page_model).set_params(solver="fista", device="cpu", n_solver_steps=10)
    expected = model.detect(stack[:3], "TYX").detections
    tasks_before = cluster.scheduler.n_tasks
    with Client(cluster):
        assert_frame_equal(model.detect(stack[:3], "TYX").detections, expected, rtol=1e-3)
    assert cluster.scheduler.n_tasks > tasks_before
    assert len(expected) == 3


def test_a_lesson_gives_the_same_on_a_cluster(cluster, page_model, stack):
    result = page_model.detect(stack, "TYX")
    review = Review(result)
    review.judge(range(3), "accepted")
    lesson = teach(review)
    expected = result.with_lesson(lesson).detections
    with Client(cluster):
        assert_frame_equal(result.with_lesson(lesson).detections, expected, rtol=1e-4)
    assert len(expected) == len(stack)


def test_the_command_sends_its_tiles_to_the_scheduler(cluster, rosecdl, model_file, stack):
    zarr.create_array("a.zarr", data=stack, chunks=(1, 300, 300))
    with tifffile.TiffWriter("b.tif") as pyramid:
        pyramid.write(stack[0], subifds=1, tile=(64, 64), compression="zlib")
        pyramid.write(stack[0, ::2, ::2], subfiletype=1)
    command = ["detect", "a.zarr", "b.tif", "--model", model_file, "--maps", "--mask", "--out"]
    assert rosecdl(*command, "here").code == 0
    tasks_before = cluster.scheduler.n_tasks
    run = rosecdl(*command, "there", "--scheduler", cluster.scheduler_address)
    assert run.code == 0, run.err
    assert cluster.scheduler.n_tasks - tasks_before >= len(stack)
    assert_frame_equal(pd.read_csv("there/detections.csv"), pd.read_csv("here/detections.csv"), rtol=1e-4)
    assert zarr.open_array("there/a.maps.zarr/mask")[:].any(axis=(1, 2)).all()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_maps_are_whole_when_the_workers_cannot_see_the_output(cluster, rosecdl, model_file, stack):
    """This path leads to each process's own working folder."""
    zarr.create_array("a.zarr", data=stack[:2], chunks=(1, 300, 300))
    command = ["detect", "a.zarr", "--model", model_file, "--maps", "--scheduler", cluster.scheduler_address]
    assert rosecdl(*command, "--out", "/proc/self/cwd/out").code == 0
    assert zarr.open_array("out/a.maps.zarr/mask")[:].any(axis=(1, 2)).all()


def test_workers_with_other_code_are_refused(cluster, rosecdl, page_model, stack, monkeypatch):
    np.save("a.npy", stack[0])
    with monkeypatch.context() as patched:
        patched.setattr(workers, "CODE", "of another release")
        run = rosecdl("detect", "a.npy", "--out", "out", "--scheduler", cluster.scheduler_address)
        assert (run.code, "another version" in run.err[0]) == (2, True)
    # As if they had joined after the check of all.
    monkeypatch.setattr(execution, "CODE", "of another release")
    with Client(cluster), pytest.raises(RoseCDLError, match="A worker has another version"):
        page_model.detect(stack, "TYX")


def test_detect_in_every_task_of_a_cluster_waits_for_none(cluster, page_model, stack):
    def count(frame):
        return len(page_model.detect(frame).detections)

    with Client(cluster) as client:
        assert [task.result(timeout=60) for task in client.map(count, stack[:2])] == [1, 1]


def test_workers_that_lack_the_device_use_their_own(cluster, page, monkeypatch):
    model, move = RoseCDL(device="cpu").fit(page.data).set_params(device="cuda"), torch.Tensor.to
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.Tensor, "to", lambda x, place: x if place == torch.device("cuda") else move(x, place))
    with Client(cluster):
        assert len(model.detect(page.data).detections) == len(page.positions)


def test_cancel_reaches_tiles_that_wait_for_a_worker(page_model, stack):
    def cancel(_):
        if empty.scheduler.tasks:
            raise KeyboardInterrupt

    with LocalCluster(n_workers=0, **LOOPBACK) as empty, Client(empty):
        with pytest.raises(KeyboardInterrupt):
            page_model.detect(stack, "TYX", progress=cancel)
        deadline = time.monotonic() + 60
        while empty.scheduler.tasks and time.monotonic() < deadline:
            time.sleep(0.01)
        assert not empty.scheduler.tasks


def test_cancel_reaches_a_finished_tile_that_was_lost_with_the_last_worker(page_model, stack):
    async def leave_when_asked_for_a_tile(comm, **_):
        comm.abort()
        await worker.close()

    def cancel(_):
        if not small.scheduler.workers:
            raise KeyboardInterrupt

    layout = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with ThreadPoolExecutor(1) as caller, LocalCluster(**layout, **LOOPBACK) as small, Client(small):
        (worker,) = small.workers.values()
        worker.handlers["get_data"] = leave_when_asked_for_a_tile
        run = caller.submit(page_model.detect, stack[0], progress=cancel)
        assert isinstance(run.exception(timeout=60), KeyboardInterrupt)


def test_detect_runs_while_another_thread_imports_distributed(model_file):
    """dask imports it at the first `compute`, as when napari draws a lazy layer."""
    code = f"""
import sys, threading, time
import napari_rosecdl.samples
model, page = napari_rosecdl.load_model({str(model_file)!r}), napari_rosecdl.samples.letters(300, n_rare=1)
model.detect(page)
assert "distributed" not in sys.modules
threading.Thread(target=__import__, args=["distributed"]).start()
while "distributed" not in sys.modules:
    time.sleep(0.001)
print(len(model.detect(page).detections))
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout.split() == ["1"], run.stderr


def test_a_wrong_scheduler_address_gets_one_line(rosecdl, page):
    np.save("a.npy", page.data)
    run = rosecdl("detect", "a.npy", "--out", "out", "--scheduler", "nonsense://")
    assert (run.code, len(run.err)) == (2, 1)
    assert "scheduler" in run.err[0]
    assert not Path("out").exists()
    with pytest.raises(ValueError, match="No clients"):
        default_client()
