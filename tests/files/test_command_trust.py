"""The confidence that the command prints, and its `--backbone`."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from napari_rosecdl import load_model, save_model
from napari_rosecdl.samples import letters

DINO = "facebook/dinov2-small"


def is_skipped(run):
    assert run.code == 0, run.err
    return run.out[0].startswith("Skipping")


def test_confidence_and_notes_are_printed_and_again_when_the_run_resumes(rosecdl, page, page_model, portrait, doubtful):
    np.save("page.npy", page.data)
    np.save("portrait.npy", portrait)
    command = ["detect", "page.npy", "portrait.npy", "--out", "out"]
    run = rosecdl(*command)
    assert run.code == 0
    assert run.out[0] == f"page.npy: 4 events, confidence {page_model.detect(page.data).confidence:.2f}"
    assert run.out[1].endswith(" (low)")
    assert "2 files, 1 with low confidence" in run.out[2]
    assert run.err == [f"warning: portrait.npy: {note}" for note in doubtful.notes] != []

    again = rosecdl(*command)
    assert again.out[1:3] == [f"{line}, done earlier" for line in run.out[:2]]
    assert "1 with low confidence" in again.out[3]
    assert again.err == rosecdl(*command, "--quiet").err == run.err


def test_a_file_of_several_images_is_as_doubtful_as_its_worst(rosecdl, page, portrait):
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(data, name="SCI") for data in (page.data, portrait))]).writeto(
        "a.fits"
    )
    assert rosecdl("detect", "a.fits", "--out", "out").out[0].endswith(" (low)")


def test_a_saved_model_gets_the_confidence_and_notes_of_its_results(rosecdl, model_file, portrait):
    np.save("portrait.npy", portrait)
    run = rosecdl("detect", "portrait.npy", "--out", "out", "--model", model_file, "--residual", "--threshold", "1e9")
    assert ", confidence " in run.out[0]
    assert any("no events" in line for line in run.err)


def test_the_outputs_of_the_first_release_are_made_again_and_kept_where_they_differ(rosecdl, page):
    np.save("a.npy", page.data)
    Path("out/.rosecdl").mkdir(parents=True)
    Path("out/a.detections.csv").write_text("file,score\na.npy,9\n")
    record = {"name": "a", "source": f"..{os.sep}a.npy", "outputs": ["a.detections.csv"], "finished": ["detections"]}
    Path("out/.rosecdl/a.json").write_text(json.dumps({"version": 1, "recipe": {"release": "0.1.0"}, **record}))
    assert rosecdl("detect", "a.npy", "--out", "out").out[-1].startswith("4 events in 1 file")
    assert [path.read_text() for path in Path("out/earlier").glob("*/a.*")] == ["file,score\na.npy,9\n"]


def test_a_sky_says_what_its_repair_leaves_and_takes_the_cues_that_are_named(rosecdl):
    y, x = np.indices((200, 200))
    sky = np.random.default_rng(0).poisson(300 + 2000 * np.exp(-(np.hypot(y - 70, x - 90) ** 2) / 4)).astype("f4")
    fits.writeto("a.fits", sky)
    command = ["detect", "a.fits", "--out", "out", "--repaired"]
    assert any("That leaves 1 event" in line for line in rosecdl(*command).err)
    assert (fits.getdata("out/a.repaired.fits") == sky).all()
    assert rosecdl(*command, "--cues", "stars").code == 2
    rosecdl(*command, "--cues", "all")
    assert fits.getdata("out/a.repaired.fits")[70, 90] < sky[70, 90] - 100


def test_a_change_of_backbone_is_noticed(rosecdl, model_file, small_network):
    np.save("a.npy", letters(300))
    shutil.copytree(small_network, "network")
    command = ["detect", "a.npy", "--out", "out", "--model", model_file]
    rosecdl(*command)
    assert is_skipped(rosecdl(*command, "--backbone", "auto"))
    assert not is_skipped(rosecdl(*command, "--backbone", "none"))
    assert not is_skipped(rosecdl(*command, "--backbone", "network"))
    assert is_skipped(rosecdl(*command, "--backbone", Path("network").absolute()))
    Path("network/model.safetensors").touch()
    assert not is_skipped(rosecdl(*command, "--backbone", "network"))
    assert not is_skipped(rosecdl(*command))


def test_fit_saves_a_backbone_that_is_found_from_any_folder(rosecdl, small_network):
    np.save("a.npy", letters(300))
    assert rosecdl("fit", "a.npy", "--out", "m.rosecdl-model", "--backbone", os.path.relpath(small_network)).code == 0
    saved = Path(load_model("m.rosecdl-model").backbone)
    assert saved.is_absolute()
    assert saved.samefile(small_network)


def test_only_the_flag_downloads_the_backbone_of_a_saved_model(rosecdl, model_file, empty_cache):
    np.save("a.npy", letters(200, n_rare=1))
    save_model(load_model(model_file).set_params(backbone=DINO), "m.rosecdl-model")
    command = ["detect", "a.npy", "--out", "out", "--model", "m.rosecdl-model"]
    run = rosecdl(*command)
    assert (run.code, len(run.err)) == (2, 1)
    assert "not on this machine" in run.err[0]
    assert rosecdl(*command, "--backbone", "none").code == 0
    assert not empty_cache.exists()
    run = rosecdl(*command, "--backbone", DINO)
    assert (run.code, run.err[0]) == (0, f"Downloading {DINO}. This happens once.")
    assert is_skipped(rosecdl(*command))


@pytest.mark.parametrize("command", ["detect", "fit"])
def test_a_wrong_backbone_stops_the_command_before_any_file(rosecdl, page, command):
    np.save("a.npy", page.data)
    run = rosecdl(command, "a.npy", "--out", "out", "--backbone", "./absent")
    assert (run.code, len(run.err)) == (2, 1)
    assert "./absent" in run.err[0]
    assert not Path("out").exists()
