"""Getting and reading a pretrained network. These tests need the Hugging Face hub."""

import json
import os
import shutil
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
import transformers
from numpy.testing import assert_allclose
from safetensors.torch import load_file, save_file

from napari_rosecdl import RoseCDLError
from napari_rosecdl.detection.features.network.download import fetch
from napari_rosecdl.detection.features.network.transformers import load

DINO = "facebook/dinov2-small"
CPU = torch.device("cpu")


def unheard(progress):
    raise AssertionError(f"Nothing should be downloaded, yet there is {progress}.")


def refusal(call, *arguments):
    with pytest.raises(RoseCDLError) as caught:
        call(*arguments)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def picture(height, width):
    return np.random.default_rng(0).random((3, height, width), np.float32)


def weights_in(cache):
    return [path for path in cache.rglob("*") if path.is_file() and path.stat().st_size > 1e6]


def test_the_real_network_is_downloaded_once_in_silence_and_gives_its_patch_tokens(empty_cache, monkeypatch, capfd):
    assert f"hf download {DINO}" in refusal(load, DINO, CPU)
    assert not empty_cache.exists()

    reports = []
    fetch(DINO, lambda progress: reports.append((progress.stage, threading.get_ident(), progress.fraction)))
    stages, threads, fractions = zip(*reports, strict=True)
    assert (set(stages), set(threads)) == ({"downloading"}, {threading.get_ident()})
    assert (fractions[0], fractions[-1], list(fractions)) == (0, 1, sorted(fractions))
    (snapshot,) = empty_cache.glob("*/snapshots/*")
    assert {path.name for path in snapshot.iterdir()} == {
        "config.json",
        "preprocessor_config.json",
        "model.safetensors",
    }

    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    fetch(DINO, unheard)
    with ThreadPoolExecutor(3) as pool:
        (backbone,) = set(pool.map(load, [DINO] * 3, [CPU] * 3))
    rgb = picture(70, 126)
    tokens = backbone.tokens(rgb)
    assert capfd.readouterr() == ("", "")
    assert (backbone.stride, tokens.shape, tokens.dtype) == (14, (5, 9, 384), np.float32)

    imagenet = (rgb.T - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    output = transformers.Dinov2Model.from_pretrained(snapshot)(torch.tensor(imagenet.T[None], dtype=torch.float32))
    assert_allclose(tokens.reshape(45, 384), output.last_hidden_state[0, 1:].detach(), atol=1e-3)


def test_a_cancelled_download_stops_and_leaves_no_weights(empty_cache):
    def cancel(_):
        if any(empty_cache.rglob("preprocessor_config.json")):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fetch(DINO, cancel)
    for thread in threading.enumerate():
        if thread.name == "rosecdl-download":
            thread.join(60)
    assert weights_in(empty_cache) == []
    assert "not on this machine" in refusal(load, DINO, CPU)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("facebook/dinov2-smal", "Check the spelling"),
        ("distilbert/distilgpt2", "patches of an image"),
        ("/no/such/folder", "neither a folder"),
        ("~nobody-at-all/network", "neither a folder"),
        ("a--b/c", "neither a folder"),
        ("", "Give a folder"),
        (True, "Give a folder"),
    ],
)
def test_a_wrong_name_is_refused_before_any_weights_come(empty_cache, name, cause):
    assert cause in refusal(fetch, name, lambda _: None)
    assert weights_in(empty_cache) == []


def test_offline_mode_is_named(empty_cache, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    assert "HF_HUB_OFFLINE" in refusal(fetch, DINO, lambda _: None)


def test_no_connection_and_no_extra_get_one_line_each(tmp_path):
    code = f"""
import sys
from napari_rosecdl.detection.features.network.download import RoseCDLError, fetch
assert "transformers" not in sys.modules
for _ in range(2):
    try:
        fetch({DINO!r}, lambda _: None)
    except RoseCDLError as error:
        print(error)
    sys.modules["transformers"] = None
"""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        hub = {"HF_ENDPOINT": f"http://127.0.0.1:{closed.getsockname()[1]}", "HF_HUB_CACHE": str(tmp_path)}
        environment = os.environ | hub | {"no_proxy": "127.0.0.1"}
        run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert run.stderr == ""
    no_connection, no_extra = run.stdout.splitlines()
    assert "Check the connection" in no_connection
    assert no_extra.endswith('pip install "napari-rosecdl[backbone]"')


NARROW = {"hidden_size": 8, "num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": 8}
SHALLOW = {"hidden_sizes": [4, 4, 8, 16], "depths": [1] * 4}


def saved(kind, options, folder, like):
    shutil.copy(like / "preprocessor_config.json", folder)
    transformers.AutoModel.from_config(transformers.AutoConfig.for_model(kind, **options)).save_pretrained(folder)
    return str(folder)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("vit", NARROW),
        ("dinov2_with_registers", NARROW),
        ("resnet", SHALLOW),
        ("regnet", SHALLOW | {"groups_width": 4}),
        ("convnext", SHALLOW),
    ],
)
def test_other_networks_give_a_token_where_each_patch_is(kind, options, small_network, tmp_path):
    backbone = load(saved(kind, options, tmp_path, small_network), CPU)
    rgb = picture(5 * 16, 9 * 16)
    marked = rgb.copy()
    marked[:, 16:32, 96:112] = 1
    change = np.linalg.norm(backbone.tokens(marked) - backbone.tokens(rgb), axis=2)
    assert (backbone.stride, change.shape) == (16, (5, 9))
    assert np.abs(np.subtract(np.unravel_index(change.argmax(), change.shape), (1, 6))).max() <= 1
    assert backbone.tokens(picture(16, 16)).shape == (1, 1, 8)


def test_a_network_that_shuffles_its_patches_is_refused(small_network, tmp_path):
    folder = saved("vit_mae", NARROW | {"mask_ratio": 0.0}, tmp_path, small_network)
    assert "patches of an image" in refusal(load, folder, CPU)


def empty(folder):
    for path in folder.iterdir():
        path.unlink()


def pickled(folder):
    (folder / "model.safetensors").rename(folder / "pytorch_model.bin")


def own_code(folder):
    (folder / "own.py").write_text("raise SystemExit('The code was run.')")
    (folder / "config.json").write_text(json.dumps({"model_type": "own", "auto_map": {"AutoConfig": "own.Config"}}))


def cut(file):
    return lambda folder: os.truncate(folder / file, (folder / file).stat().st_size // 2)


def reweighted(change):
    def spoil(folder):
        weights = {key: value.clone() for key, value in load_file(folder / "model.safetensors").items()}
        change(weights)
        save_file(weights, folder / "model.safetensors")

    return spoil


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (empty, "lacks config.json"),
        (pickled, "only pickled weights"),
        (own_code, "code of its own"),
        (cut("model.safetensors"), "The model.safetensors of"),
        (cut("config.json"), "The config.json of"),
        (cut("preprocessor_config.json"), "The preprocessor_config.json of"),
        (reweighted(lambda weights: weights.pop("layernorm.weight")), "does not match"),
        (reweighted(lambda weights: weights.update({"layernorm.weight": torch.ones(3)})), "does not match"),
        (reweighted(lambda weights: weights["layernorm.weight"].fill_(np.nan)), "not numbers"),
    ],
)
def test_a_bad_folder_gets_one_line_and_no_chatter(small_network, tmp_path, capfd, spoil, cause):
    folder = shutil.copytree(small_network, tmp_path / "network")
    fetch(str(folder), unheard)
    spoil(folder)
    capfd.readouterr()
    assert cause in refusal(load, str(folder), CPU)
    assert capfd.readouterr() == ("", "")
