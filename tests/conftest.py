import json
import os
import secrets
import warnings

import numpy as np
import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """With several workers, a file's tests share its fixtures, and all windows take the keyboard's focus in turn."""
    for item in items:
        item.add_marker(pytest.mark.xdist_group("gui" if item.path.parent.name == "gui" else item.path.stem))


@pytest.fixture(autouse=True)
def data_folder(tmp_path_factory):
    """Where reviews are saved automatically, in place of the user's own data folder."""
    folder = tmp_path_factory.getbasetemp() / "data" / secrets.token_hex(4)
    # Never unset, since a thread may outlive its test.
    os.environ["ROSECDL_DATA_DIR"] = str(folder)
    return folder


@pytest.fixture(scope="session")
def small_network(tmp_path_factory):
    """A folder with a DINOv2 of one narrow layer and random weights, for where what it sees does not matter."""
    import torch
    from transformers import Dinov2Config, Dinov2Model

    folder = tmp_path_factory.mktemp("networks") / "Small <b>Net's"
    with torch.random.fork_rng():
        torch.manual_seed(0)
        Dinov2Model(Dinov2Config(hidden_size=64, num_hidden_layers=1, num_attention_heads=2)).save_pretrained(folder)
    (folder / "preprocessor_config.json").write_text(json.dumps({"image_mean": [0.5] * 3, "image_std": [0.25] * 3}))
    return folder


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    """The hub's cache as on a new machine. The hub reads `HF_HUB_CACHE` into this setting only when it is imported."""
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path / "hub"))
    return tmp_path / "hub"


@pytest.fixture(scope="session")
def night():
    """Stars and cosmic rays, wider than high, with a trail along y = 30 + 0.7 x, whose box holds most of the frame."""
    from napari_rosecdl import samples

    scene = samples.stars_scene(320, n_rare=8)
    y, x = np.indices(scene.data.shape)
    trail = 300 * np.exp(-0.5 * ((y - 30 - 0.7 * x) / np.hypot(1, 0.7) / 1.7) ** 2)
    inside = scene.positions[:, 0] < 280
    return samples.Scene(
        (scene.data + trail).astype(np.float32)[:290], scene.positions[inside], ("hit",) * inside.sum()
    )


@pytest.fixture(scope="session")
def night_result(night):
    from napari_rosecdl import detect

    return detect(night.data)


@pytest.fixture(scope="session")
def portrait():
    """An image in which nothing repeats, so that its confidence is low."""
    from skimage.data import camera

    return camera()


@pytest.fixture(scope="session")
def doubtful(portrait):
    from napari_rosecdl import RoseCDLWarning, detect

    with warnings.catch_warnings(action="ignore", category=RoseCDLWarning):
        return detect(portrait)


@pytest.fixture
def one_tile_as_sample(monkeypatch):
    """The sample is scored in this process, so it must leave some tiles for the workers."""
    monkeypatch.setattr("napari_rosecdl.detection.search.survey.CALIBRATION_PIXELS", 1)
    monkeypatch.setattr("napari_rosecdl.detection.search.survey.CALIBRATION_TILES", 1)
