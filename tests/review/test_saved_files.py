import gzip
import json
import shutil
import zipfile
from dataclasses import replace
from io import BytesIO
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_rosecdl as rosecdl
from napari_rosecdl import (
    Review,
    RoseCDLError,
    export,
    load_lesson,
    load_model,
    load_review,
    samples,
    save_model,
    save_review,
)

KEPT = Path(__file__).parent / "saved"
LOADERS = {
    "version-1.rosecdl": load_review,
    "version-1.rosecdl-model": load_model,
    "version-1.rosecdl-lesson": load_lesson,
}
each_format = pytest.mark.parametrize("name", LOADERS)


def rewritten(source, target, manifest=None, members=None, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", method) as new:
        contents = {name: old.read(name) for name in old.namelist()} | (members or {})
        if manifest:
            contents["manifest.json"] = json.dumps(json.loads(contents["manifest.json"]) | manifest)
        for name, content in contents.items():
            new.writestr(name, content)
    return target


def npy(array):
    buffer = BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def test_a_loaded_model_detects_the_same(result, page, tmp_path):
    save_model(result.model, tmp_path / "letters.rosecdl-model")
    model = load_model(tmp_path / "letters.rosecdl-model")
    assert model.get_params() == result.model.get_params()
    pd.testing.assert_frame_equal(model.detect(page.data).candidates, result.candidates)


def test_a_model_from_a_gpu_works_without_one(page, tmp_path):
    model = load_model(KEPT / "version-1.rosecdl-model")
    save_model(model.set_params(device="cuda:7"), tmp_path / "gpu.rosecdl-model")
    assert len(load_model(tmp_path / "gpu.rosecdl-model").detect(page.data).detections)


def test_an_unfitted_model_is_not_saved(tmp_path):
    with pytest.raises(RoseCDLError, match="fit"):
        save_model(rosecdl.RoseCDL(), tmp_path / "empty.rosecdl-model")


def test_a_review_reopens_whole_and_goes_on(worked, tmp_path):
    worked.name_pattern(worked.events["pattern"][0], "zéd <1>")
    worked.threshold = worked.scores[3]
    save_review(worked, tmp_path / "page.rosecdl")
    again = load_review(tmp_path / "page.rosecdl")
    assert again.result is None
    np.testing.assert_array_equal(again.dataset.data, worked.dataset.data)
    np.testing.assert_array_equal(again.run.rare_atoms, worked.run.rare_atoms)
    pd.testing.assert_frame_equal(again.counts(), worked.counts())
    np.testing.assert_array_equal(again.resume().mask, worked.result.mask)
    for step in (lambda r: None, lambda r: setattr(r, "threshold", r.scores[-1]), lambda r: r.find_similar(0)):
        step(again), step(worked)
        pd.testing.assert_frame_equal(again.events, worked.events)


@pytest.mark.parametrize(("saved", "read"), [(0.37, 0.37), (0, 0), (7, None), ("high", None)])
def test_the_saved_confidence_outlasts_a_resume_and_a_senseless_one_costs_no_verdict(saved, read, tmp_path):
    review = load_review(rewritten(KEPT / "version-1.rosecdl", tmp_path / "a.rosecdl", {"confidence": saved}))
    review.resume()
    assert review.confidence == read


def test_unsaved_changes_are_those_since_the_last_save(worked, tmp_path):
    assert worked.has_unsaved_changes
    export(worked, tmp_path / "events.csv")
    assert worked.has_unsaved_changes
    save_review(worked, tmp_path / "page.rosecdl")
    assert not worked.has_unsaved_changes
    assert not load_review(tmp_path / "page.rosecdl").has_unsaved_changes
    worked.judge(2, "accepted")
    with pytest.raises(RoseCDLError):
        save_review(worked, tmp_path / "missing" / "page.rosecdl")
    assert worked.has_unsaved_changes
    worked.undo()
    assert not worked.has_unsaved_changes


def test_sky_coordinates_times_and_masks_are_kept(result, sky_dataset, signal_result, signal_dataset, tmp_path):
    masked = np.ma.masked_array(result.data, np.indices(result.data.shape)[0] < 9)
    for review in (Review(signal_result, signal_dataset), Review(result.model.detect(masked), sky_dataset)):
        save_review(review, tmp_path / "a.rosecdl")
        again = load_review(tmp_path / "a.rosecdl")
        export(review, tmp_path / "a.csv")
        export(again, tmp_path / "b.csv")
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "a.csv"), pd.read_csv(tmp_path / "b.csv"))
    assert "ra" in pd.read_csv(tmp_path / "b.csv")
    np.testing.assert_array_equal(again.dataset.data.mask, masked.mask)


def test_data_that_was_left_out_is_sought_and_the_review_opens_without_it(result, dataset, tmp_path):
    old, new, saved = tmp_path / "old", tmp_path / "new", tmp_path / "new" / "page.rosecdl"
    old.mkdir()
    np.save(old / "page.npy", result.data)
    review = Review(result, replace(dataset, path=old / "page.npy"))
    review.judge(0, "rejected")
    save_review(review, old / "page.rosecdl", with_data=False)
    assert (old / "page.rosecdl").stat().st_size < result.data.nbytes / 4
    shutil.move(old, new)
    np.testing.assert_array_equal(load_review(saved).dataset.data, result.data)

    moved = shutil.move(new / "page.npy", tmp_path / "renamed.npy")
    np.save(new / "page.npy", result.data[::-1])
    bare = load_review(saved)
    assert bare.dataset.data is None
    assert "not the data that was reviewed" in bare.notes[-1]
    pd.testing.assert_frame_equal(bare.events, review.events)
    for suffix in (".html", ".tif"):
        export(bare, tmp_path / f"bare{suffix}")
    assert tifffile.imread(tmp_path / "bare.tif")[bare.position(1)] == 255
    with pytest.raises(RoseCDLError, match="was not found"):
        bare.residual_pass()

    save_review(bare, saved)
    with pytest.raises(RoseCDLError, match="not the data that was reviewed"):
        load_review(saved, data=result.data[::-1])
    for data in (moved, result.data, rosecdl.read(moved)):
        np.testing.assert_array_equal(load_review(saved, data=data).dataset.data, result.data)


def test_the_first_version_of_a_model_still_finds_the_rare_letters(near):
    scene = samples.letters_scene(side=500, seed=7)
    found = load_model(KEPT / "version-1.rosecdl-model").detect(scene.data).detections
    assert [len(near(found, position)) for position in scene.positions] == [1] * len(scene.positions)


def test_the_first_version_of_a_review_still_opens_whole():
    review = load_review(KEPT / "version-1.rosecdl")
    expected = pd.read_csv(KEPT / "version-1.csv", index_col="event").fillna({"name": "", "cue": ""})
    then, ends = review.events.iloc[:, :-5], review.events.iloc[:, -5:]
    pd.testing.assert_frame_equal(then, expected[then.columns], check_dtype=False, check_names=False)
    assert list(ends) == ["y_from", "x_from", "y_to", "x_to", "width"]
    assert ends.isna().all(axis=None)
    assert set(expected["verdict"]) == {"accepted", "rejected", "unreviewed"}
    assert list(review.pattern_names.values()) == ["zéd"]
    assert (review.dataset.scale, review.dataset.units) == ((0.5, 0.5), ("nm", "nm"))
    assert review.resume().reconstruction.shape == review.dataset.data.shape == (400, 400)


def test_the_second_version_of_a_review_still_opens_whole(tmp_path):
    review = load_review(KEPT / "version-2.rosecdl")
    export(review, tmp_path / "now.csv")
    expected = pd.read_csv(KEPT / "version-2.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "now.csv")[list(expected)], expected)
    assert 0 < expected["ra_to"].count() < len(expected)
    assert review.dataset.header["OBJECT"] == "a trail"


def test_the_fourth_version_of_a_review_still_opens_whole(tmp_path):
    review = load_review(KEPT / "version-4.rosecdl")
    export(review, tmp_path / "now.csv")
    expected = pd.read_csv(KEPT / "version-4.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "now.csv")[list(expected)], expected)
    assert expected["x_nm"].tolist() == (700 - expected["x"] / 2).tolist()
    assert review.dataset.companions[0].data[:, 7].all()
    assert review.state.table["outline"][0]


@pytest.mark.parametrize("outline", ["1", "0 99999", "-1 2", "a b"])
def test_an_outline_that_makes_no_sense_is_called_damaged(outline, tmp_path):
    with np.load(KEPT / "version-4.rosecdl") as arrays:
        rest = arrays["events/outline"].tobytes().partition(b";")[2]
    members = {"events/outline.npy": npy(np.frombuffer(outline.encode() + b";" + rest, np.uint8))}
    with pytest.raises(RoseCDLError, match=r"damaged.*outline"):
        load_review(rewritten(KEPT / "version-4.rosecdl", tmp_path / "a.rosecdl", members=members))


@settings(derandomize=True, deadline=None, max_examples=15)
@given(y=st.integers(0, 515), x=st.integers(0, 599), chunk=st.integers(100, 600))
def test_one_changed_pixel_is_noticed_and_another_storage_is_not(result, tmp_path_factory, y, x, chunk):
    path, changed = tmp_path_factory.getbasetemp() / "pixel.rosecdl", result.data.copy()
    save_review(Review(result), path, with_data=False)
    assert load_review(path, da.from_array(changed.astype(">f8"), chunk)).dataset.data is not None
    changed[y, x] += 0.01
    with pytest.raises(RoseCDLError, match="not the data that was reviewed"):
        load_review(path, changed)


def test_a_refilled_array_is_neither_saved_nor_exported_as_the_one_searched(result, tmp_path):
    frame = result.data.copy()
    review = Review(result.model.detect(frame))
    export(review, tmp_path / "a.fits")
    frame[...] = frame[::-1].copy()
    for write, name in ((save_review, "a.rosecdl"), (export, "a.fits")):
        with pytest.raises(RoseCDLError, match="changed since it was searched"):
            write(review, tmp_path / name)


@pytest.mark.parametrize(("column", "value"), [("x_to", 1e9), ("y_from", np.inf), ("width", -2), ("y_to", np.nan)])
def test_a_line_that_makes_no_sense_is_called_damaged(column, value, tmp_path):
    with np.load(KEPT / "version-2.rosecdl") as arrays:
        values = arrays[f"events/{column}"]
    members = {f"events/{column}.npy": npy(np.where(np.isnan(values), np.nan, value))}
    with pytest.raises(RoseCDLError, match=r"damaged.*of a line"):
        load_review(rewritten(KEPT / "version-2.rosecdl", tmp_path / "a.rosecdl", members=members))


def test_a_review_whose_model_cannot_be_used_still_opens(tmp_path):
    review = load_review(rewritten(KEPT / "version-1.rosecdl", tmp_path / "a.rosecdl", {"model": {}}))
    assert "model cannot be used" in review.notes[-1]
    pd.testing.assert_frame_equal(review.events, load_review(KEPT / "version-1.rosecdl").events)


@each_format
def test_a_newer_file_asks_for_an_update(name, tmp_path):
    with pytest.raises(RoseCDLError, match="Update the plugin"):
        LOADERS[name](rewritten(KEPT / name, tmp_path / name, {"version": 5}))


@each_format
def test_a_missing_a_foreign_and_the_other_kind_of_file_are_named(name, tmp_path):
    other = min(LOADERS.keys() - {name})
    np.savez(tmp_path / "foreign.npz", a=1)
    cases = {tmp_path / "none": "Cannot open", tmp_path / "foreign.npz": "is not a saved", KEPT / other: "Open it as"}
    for path, cause in cases.items():
        with pytest.raises(RoseCDLError, match=cause):
            LOADERS[name](path)


@each_format
@pytest.mark.parametrize(
    "member",
    [npy(np.array([{}], dtype=object)), npy(np.zeros(1)).replace(b"(1,), }" + b" " * 12, b"(1000000000000,), }")],
    ids=["pickled", "claims 8 TB"],
)
def test_an_array_that_is_not_plain_is_refused(name, member, tmp_path):
    with pytest.raises(RoseCDLError, match="not a plain array"):
        LOADERS[name](rewritten(KEPT / name, tmp_path / name, members={"atoms.npy": member}))


@each_format
def test_an_oversized_file_is_refused_before_it_is_unpacked(name, tmp_path):
    with zipfile.ZipFile(shutil.copy(KEPT / name, tmp_path), "a") as archive:
        archive.writestr("huge.npy", b"")
        archive.getinfo("huge.npy").file_size = 2**40
    with pytest.raises(RoseCDLError, match="unpacks to more"):
        LOADERS[name](tmp_path / name)


@each_format
@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_packing_whose_size_cannot_be_checked_is_refused(name, method, tmp_path):
    with pytest.raises(RoseCDLError, match="packed in another way"):
        LOADERS[name](rewritten(KEPT / name, tmp_path / name, method=method))


@each_format
@pytest.mark.parametrize("swollen", ["arrays", "manifest"])
def test_a_small_file_that_would_fill_the_memory_is_refused(name, swollen, tmp_path):
    if swollen == "arrays":
        members = dict.fromkeys([f"{number}.npy" for number in range(9)], npy(np.zeros(2**20)))
    else:
        members = {"manifest.json": b"[" + b"{}," * 2**20 + b"{}]"}
    with pytest.raises(RoseCDLError, match="of its size"):
        LOADERS[name](rewritten(KEPT / name, tmp_path / name, members=members))


def test_a_zipped_wcs_is_not_unpacked(tmp_path):
    with np.load(KEPT / "version-2.rosecdl") as arrays:
        members = {"wcs.npy": npy(np.frombuffer(gzip.compress(arrays["wcs"].tobytes()), np.uint8))}
    with pytest.raises(RoseCDLError, match="WCS"):
        load_review(rewritten(KEPT / "version-2.rosecdl", tmp_path / "a.rosecdl", members=members))


def test_a_review_that_shrinks_very_well_still_reopens(review, tmp_path):
    review.name_pattern(0, "z" * 3_000_000)
    save_review(review, tmp_path / "a.rosecdl", with_data=False)
    assert load_review(tmp_path / "a.rosecdl").pattern_names == review.pattern_names


@pytest.mark.parametrize("manifest", [{"shape": [9, 9]}, {"axes": "Y'"}, {"threshold": None}, {"recipe": []}])
def test_a_review_that_contradicts_itself_is_called_damaged(manifest, tmp_path):
    with pytest.raises(RoseCDLError, match="damaged"):
        load_review(rewritten(KEPT / "version-1.rosecdl", tmp_path / "a.rosecdl", manifest))


@each_format
@settings(derandomize=True, deadline=None, max_examples=60)
@given(place=st.floats(0, 1, exclude_max=True), cut=st.booleans())
def test_a_damaged_file_is_refused_or_gives_what_was_saved(name, tmp_path_factory, place, cut):
    def content(path):
        loaded = LOADERS[name](path)
        if isinstance(loaded, Review):
            return loaded.events.to_csv(), loaded.dataset.data.tobytes(), loaded.notes
        return loaded.to_text().encode() if name.endswith("lesson") else loaded.atoms_.tobytes()

    raw = bytearray((KEPT / name).read_bytes())
    at = int(place * len(raw))
    raw[at] ^= 0x55
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(raw[:at] if cut else raw)
    try:
        found = content(path)
    except RoseCDLError as error:
        found = str(error)
    assert str(path) in found if isinstance(found, str) else found == content(KEPT / name)


def test_a_first_version_review_of_a_signal_opens_with_no_channels_and_its_model_finds_them():
    """Of two leads: the second has an odd beat at 1551, and both miss the beat at 3550."""
    review = load_review(KEPT / "version-1-signal.rosecdl")
    assert review.events[["x", "verdict", "channel"]].to_numpy().tolist() == [[1552, "accepted", -1]]
    again = review.run.resume().detections
    assert again["x"].tolist() == pytest.approx([1551, 3550], abs=12)
    assert again["channel"][0] == 1


def test_the_second_version_of_a_model_still_has_its_controls():
    model, scene = load_model(KEPT / "version-2.rosecdl-model"), samples.lattice_scene(200, 5, n_rare=3)
    assert len(model.detect(scene.data).detections) == 3
    noise = np.random.default_rng(0).normal(size=(200, 200))
    assert any("unlike the controls" in note for note in model.detect(noise).notes)


@pytest.mark.parametrize("member", ["normal/usual", "normal/bank1/points", "normal/small_atoms", "normal/places"])
def test_a_model_whose_normal_makes_no_sense_is_called_damaged(member, tmp_path):
    rewritten(KEPT / "version-2.rosecdl-model", tmp_path / "m", members={f"{member}.npy": npy(np.zeros((2, 2)))})
    with pytest.raises(RoseCDLError, match="damaged"):
        load_model(tmp_path / "m")
