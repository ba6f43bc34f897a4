"""What the viewer shows while a run goes on, and as it ends."""

import gc
import threading

import dask.array as da
import numpy as np
import pytest
from napari.layers import Points

from napari_rosecdl import save_model

N_PLANES = 24


class Drip:
    """A stack of one page, whose planes are read one at a time as the test allows."""

    def __init__(self, page):
        self._gate, self.is_free, self.fails = threading.Event(), True, False
        stack = da.from_array(np.broadcast_to(page, (N_PLANES, *page.shape)), chunks=(1, -1, -1))
        self.data = stack.map_blocks(lambda block: self._read(block), meta=np.empty((0, 0, 0), page.dtype), name="drip")

    def let_one(self):
        self._gate.set()

    def let_all(self):
        self.is_free = True
        self._gate.set()

    def _read(self, block):
        # napari reads the plane that it shows, and its window would wait for ever.
        while not self.is_free and threading.current_thread().name.startswith("rosecdl"):
            if self._gate.wait(0.05):
                self._gate.clear()
                break
        if self.fails:
            raise OSError(5, "Input/output error")
        return block


@pytest.fixture
def drip(page):
    drip = Drip(page.data)
    yield drip
    drip.let_all()


def names(user):
    return [layer.name for layer in user.viewer.layers]


@pytest.mark.parametrize("ending", ["finish", "cancel", "failure", "deletion"])
def test_events_show_as_their_tiles_finish_and_go_when_the_run_ends(
    user, drip, page, page_result, tmp_path, monkeypatch, ending
):
    # Or a quick machine would finish all planes before its second preview.
    monkeypatch.setattr("napari_rosecdl.detection.search.search.PREVIEW_SECONDS", 0.05)
    user.viewer.add_image(drip.data, name="stack", scale=(1, 2, 3), contrast_limits=(0, 1))
    save_model(page_result.model, tmp_path / "rose.rosecdl-model")
    user.settle()
    user.panel.detect_page.scope.use_model(tmp_path / "rose.rosecdl-model")
    batches = []
    user.panel.tasks.progressed.connect(lambda step: step.events is None or batches.append(step.events))
    drip.is_free = False
    user.detect(wait=False)

    user.wait_until(lambda: batches or drip.let_one())
    user.wait_until(lambda: len(names(user)) > 1)
    dots, n_batches = user.layer("Found so far"), len(batches)
    n_first = len(dots.data)
    user.wait_until(lambda: len(batches) > n_batches or drip.let_one())
    user.wait_until(lambda: len(dots.data) == sum(map(len, batches)))
    n_planes = len(set(dots.data[:, 0]))
    assert 0 < n_first < len(dots.data) == n_planes * len(page.positions) < N_PLANES * len(page.positions)
    assert np.abs(dots.data[:, None, 1:] - page.positions).max(axis=2).min(axis=1).max() < 12
    assert (dots.scale.tolist(), dots.editable, user.panel.workspace.current) == ([1, 2, 3], False, None)

    if ending == "cancel":
        user.click(user.panel.status.cancel, wait=False)
    elif ending == "deletion":
        user.viewer.layers.remove("stack")
    drip.fails = ending == "failure"
    drip.let_all()
    user.settle()
    said = {"finish": "Found", "cancel": "Cancelled", "failure": "Input/output error", "deletion": "deleted"}
    assert said[ending] in user.message
    if ending == "finish":
        marks = user.layer("Detections")
        assert len(marks.data) == len(marks.features["verdict"]) == N_PLANES * len(page.positions)
        assert marks.editable
        assert not marks.face_color[:, 3].any()
        assert marks.canvas_size_limits == Points().canvas_size_limits
        assert "Found so far (stack)" not in names(user)
    else:
        assert names(user) == ["stack"] * (ending != "deletion")


def test_a_second_long_run_leaves_the_marks_to_be_judged_meanwhile(user, drip):
    user.viewer.add_image(drip.data, name="stack", contrast_limits=(0, 1))
    user.detect()
    before, batches = names(user), []
    user.panel.tasks.progressed.connect(lambda step: step.events is None or batches.append(step.events))
    drip.is_free = False
    user.detect(wait=False)
    user.wait_until(lambda: batches or drip.let_one())
    user.wait_until(lambda: names(user) == [*before, "Found so far (stack)"])
    user.session.judge("rejected")
    drip.let_all()
    user.settle()
    assert names(user) == before
    assert user.layer("Detections").features["verdict"].value_counts()["rejected"] == 1


def test_a_short_run_adds_only_its_layers_the_marks_first_and_ends_when_all_are_there(user, page):
    user.wait_until(lambda: not user.panel.status.is_warming_up)
    user.viewer.add_image(page.data, name="p")
    added, at_end, thresholds = [], [], gc.get_threshold()
    user.viewer.layers.events.inserted.connect(lambda event: added.append(event.value.name))
    user.panel.tasks.ended.connect(lambda: at_end.extend(names(user)))
    selections = []
    user.viewer.layers.selection.events.changed.connect(lambda event: selections.extend(event.added))
    user.detect()
    titles = ["Activations", "Reconstruction error", "Score", "Outlier mask", "Atoms", "Detections"]
    assert at_end == ["p", *(f"{title} (p)" for title in titles)]
    assert (added[0], len(added)) == ("Detections (p)", len(titles))
    assert user.viewer.layers.selection.active.name == "p"
    assert selections == []
    assert gc.get_threshold() == thresholds


def test_cancel_comes_too_late_once_the_first_layer_is_there(user, page):
    user.viewer.add_image(page.data)
    user.detect(wait=False)
    user.wait_until(lambda: user.panel.workspace.current)
    user.panel.status.cancel.click()
    assert user.message.startswith(f"Found {len(page.positions)} events")
    user.wait_until(lambda: len(names(user)) == 7)
