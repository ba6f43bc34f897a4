import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest

from napari_rosecdl import RoseCDL, RoseCDLError, read, save_model
from napari_rosecdl.cli import main
from napari_rosecdl.detection.warmup import warm_up
from napari_rosecdl.samples import letters_scene


@pytest.fixture
def image():
    return np.random.default_rng(0).integers(0, 60_000, (48, 64), dtype=np.uint16)


@pytest.fixture
def large_image():
    """Just past the size up to which a file is loaded at once, and quick to compress."""
    return np.add.outer(np.arange(3000, dtype=np.int32) * 4096, np.arange(3000, dtype=np.int32))


@pytest.fixture
def peak_bytes():
    """The result of a call, and the most that Python and NumPy allocated during it."""

    def measure(call):
        tracemalloc.start()
        try:
            return call(), tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    return measure


@pytest.fixture
def refusal(peak_bytes):
    """The message with which a file is refused: one line that names it, reached without a large allocation."""

    def refuse(path):
        def attempt():
            with pytest.raises(RoseCDLError) as caught:
                read(path)
            return str(caught.value)

        # Once unmeasured, so that importing the format's library is not counted.
        attempt()
        message, peak = peak_bytes(attempt)
        assert message.startswith(f"{path}: ")
        assert "\n" not in message
        assert peak < 20e6
        return message

    return refuse


@pytest.fixture(scope="session")
def distances():
    """For each event of a table, how far it is from the nearest of some positions `(y, x)`."""

    def measure(events, positions):
        offsets = events[["y", "x"]].to_numpy(float)[:, None] - np.asarray(positions)[None]
        return np.linalg.norm(offsets, axis=-1).min(axis=1)

    return measure


@pytest.fixture(scope="session")
def page():
    return letters_scene(512, seed=1, n_rare=4)


@pytest.fixture(scope="session")
def page_model(page):
    return RoseCDL().fit(page.data)


@pytest.fixture
def rosecdl(capsys, tmp_path, monkeypatch):
    """Runs the command in the test's folder, and gives its exit code and the lines that it printed."""
    monkeypatch.chdir(tmp_path)
    warm_up()

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        printed = capsys.readouterr()
        return SimpleNamespace(code=code, out=printed.out.splitlines(), err=printed.err.splitlines())

    return run


@pytest.fixture(scope="session")
def model_file(page_model, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "letters.rosecdl-model"
    save_model(page_model, path)
    return path
