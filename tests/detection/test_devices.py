"""The GPU's path and its faults, on the CPU: a pretended card takes the tensors, or raises what torch would."""

import threading
import time
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from pandas.testing import assert_frame_equal
from torch.overrides import TorchFunctionMode

from napari_rosecdl import RoseCDL, RoseCDLError, detect, samples, sparse_code
from napari_rosecdl.detection import devices
from napari_rosecdl.engine.greedy import Greedy
from tests.cultures import culture

DROPPED = RuntimeError("CUDA error: no kernel image is available for execution on the device")


@pytest.fixture
def card(monkeypatch):
    """Raises `fault` from its use number `fails_from`, and counts the threads that are in it at once."""
    card, move = (
        SimpleNamespace(uses=0, fails_from=np.inf, fault=DROPPED, threads=set(), most_threads=0),
        torch.Tensor.to,
    )

    def to(tensor, *arguments, **options):
        if arguments != (torch.device("cuda"),):
            return move(tensor, *arguments, **options)
        card.uses += 1
        if card.uses > card.fails_from:
            raise card.fault
        card.threads.add(threading.get_ident())
        time.sleep(0.01)
        card.most_threads = max(card.most_threads, len(card.threads))
        card.threads.discard(threading.get_ident())
        return tensor

    monkeypatch.setattr(torch.Tensor, "to", to)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(devices, "_failures", [])
    devices._wins.cache_clear()
    return card


@pytest.fixture
def quick_card(card, monkeypatch):
    """It wins, as the CPU is taken to have a sliver of a core."""
    with monkeypatch.context() as patch:
        patch.setattr(devices, "PROBE_SIDE", 96)
        patch.setattr(devices, "PROBE_PATTERNS", 5)
        patch.setattr(devices, "thread_count", lambda: 1e-9)
        assert devices._wins("cuda", False)
    card.uses = 0
    return card


@pytest.mark.parametrize("fails_from", [0, np.inf])
def test_a_card_that_does_not_work_or_is_slower_is_probed_once_and_left(page, result, card, fails_from):
    card.fails_from = fails_from
    assert sparse_code([0, 0, 3, 4, 0], [[[0.6, 0.8]]], 1.0).max() == pytest.approx(4)
    probed, again = card.uses, detect(page.data)
    assert card.uses == probed > 0
    assert_frame_equal(again.detections, result.detections)
    assert not again.notes


def test_the_two_solvers_agree_on_the_probe(card, monkeypatch):
    monkeypatch.setattr(devices, "thread_count", lambda: 1e-9)
    assert devices._wins("cuda", False)


def test_a_card_that_wins_is_used_by_one_thread_at_a_time(page, quick_card, assert_found):
    assert_found(detect(np.stack([page.data] * 4), "TYX").detections.query("t == 3"), page.positions, 8)
    assert quick_card.uses > 8
    assert quick_card.most_threads == 1


def test_a_card_that_loses_to_the_greedy_solver_still_seeks_the_look_alikes(card, monkeypatch):
    image = culture(1, 0.05)[0]
    on_cpu = detect(image, backbone=None, device="cpu")
    monkeypatch.setattr(devices, "_wins", lambda gpu, is_dense: is_dense)
    np.testing.assert_allclose(detect(image, backbone=None).score, on_cpu.score, atol=0.05)
    assert card.uses > 0


@pytest.mark.parametrize("share", [0, 0.6, 0.99])
def test_the_cpu_takes_over_from_a_card_that_fails_later(page, quick_card, assert_found, share):
    assert not detect(page.data).notes
    quick_card.fails_from = quick_card.uses + int(share * quick_card.uses)
    result = detect(page.data)
    assert_found(result.detections, page.positions, 8)
    (note,) = result.notes
    assert note.startswith("The GPU failed (CUDA error: no kernel image")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (torch.OutOfMemoryError("CUDA out of memory"), "ran out of memory"),
        (RuntimeError("cuFFT error: CUFFT_INTERNAL_ERROR"), "ran out of memory"),
        (NotImplementedError("The operator is not implemented for the MPS device"), "lacks an operation"),
        (DROPPED, r'"cuda" failed \(CUDA error.*Use device "cpu"'),
    ],
)
def test_a_fault_of_a_card_that_was_asked_for_gets_a_plain_message(page, card, fault, message):
    card.fails_from, card.fault = 0, fault
    with pytest.raises(RoseCDLError, match=message):
        detect(page.data, device="cuda")


def test_a_caller_s_own_error_is_not_blamed_on_the_card(page, quick_card):
    def cancel(report):
        if report.stage == "learning":
            raise RuntimeError("cancelled")

    with pytest.raises(RuntimeError, match="cancelled"):
        detect(page.data, progress=cancel)
    assert not detect(page.data).notes


def test_every_inverse_fft_has_an_even_length(monkeypatch):
    lengths, inverse = set(), torch.fft.irfft2
    monkeypatch.setattr(
        "napari_rosecdl.engine.fista.irfft2", lambda x, shape: lengths.update(shape) or inverse(x, shape)
    )
    sparse_code(np.eye(45, 75), np.ones((1, 1, 3, 3)), 0.1, solver="fista")
    assert lengths == {48, 80}


def test_the_gpu_path_makes_no_tensor_off_its_device(assert_found):
    scene = samples.letters_scene(260, n_rare=3)
    with torch.device("meta"):
        rare = detect(scene.data, solver="fista", device="cpu", n_steps=3, batch_size=2).residual_pass()
    assert_found(rare.detections, scene.positions, 8)
    assert rare.model.n_atoms_ == 1


class Crossings(TorchFunctionMode):
    """Counts what would move data to a GPU, and what would wait for one."""

    DOWN = frozenset({"cpu", "item", "tolist", "nonzero", "__float__", "__int__", "__bool__", "__index__"})

    def __init__(self):
        super().__init__()
        self.up = self.down = 0

    def __torch_function__(self, function, types, arguments=(), options=None):
        self.up += function.__name__ == "to"
        self.down += function.__name__ in self.DOWN
        return function(*arguments, **options or {})


def crossings(work, *arguments):
    with Crossings() as counted:
        work(*arguments)
    return np.array([counted.up, counted.down])


def test_a_step_crosses_to_the_device_only_to_show_its_atoms_and_its_loss(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    frame = samples.letters(200, n_rare=1)
    short, long = (RoseCDL(solver="fista", device="cpu", n_steps=n, n_solver_steps=n, batch_size=2) for n in (2, 5))
    assert (crossings(long.fit, frame) - crossings(short.fit, frame)).tolist() == [0, 3 * 2]


@dataclass(frozen=True)
class SmallDevice(Greedy):
    room: int = 0
    message: str = ""

    def code(self, images, atoms, lam):
        if images.size > self.room:
            raise RuntimeError(self.message)
        return super().code(images, atoms, lam)


@pytest.mark.parametrize("message", ["CUDA out of memory", "cuFFT error: CUFFT_ALLOC_FAILED"])
def test_a_tile_too_large_for_the_device_is_coded_in_parts(page, result, message):
    coder = result._search.tile_scorer.coder
    image, valid = coder.units.apply(page.data[None], np.ones((600, 600), bool)), np.ones((600, 600), bool)

    def reconstruction(room):
        encoder = replace(coder.encoder, solver=SmallDevice(100, 0.001, positive=True, room=room, message=message))
        return encoder.reconstruct(encoder.encode(image, valid), (600, 600))

    # The refit stops early, so its order shows a little. A letter lost or doubled at a cut would be 100 %.
    np.testing.assert_allclose(reconstruction(60_000), reconstruction(10**9), atol=0.03 * image.max())
