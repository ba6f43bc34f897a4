import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis.extra import numpy as arrays

import napari_rosecdl as rosecdl
from napari_rosecdl import Recipe, Review, RoseCDL, Source, samples
from napari_rosecdl.review.regions import pack


def assert_repeats(review, **names):
    exec(review.script(), names)
    again = names["review"]
    pd.testing.assert_frame_equal(again.events.reset_index(drop=True), review.events.reset_index(drop=True))
    pd.testing.assert_frame_equal(again.counts(), review.counts())
    np.testing.assert_array_equal(again.scores, review.scores)
    np.testing.assert_array_equal(again.run.rare_atoms, review.run.rare_atoms)
    assert again.threshold == review.threshold
    assert len(review.events)


def test_the_script_repeats_a_whole_review_of_a_file(page, tmp_path):
    path = tmp_path / "it's a page.tif"
    tifffile.imwrite(path, page.data, imagej=True, resolution=(2, 2), metadata={"unit": "nm"})
    dataset = rosecdl.read(path)
    review = Review(rosecdl.detect(dataset.data, atom_size=np.int64(25), random_state=3), dataset)
    review.judge(1, "rejected")
    review.threshold = review.scores[4]
    review.residual_pass()
    review.name_pattern(review.events["pattern"][0], "\"'''\nraise SystemExit  # µ")
    review.threshold = review.scores[2]
    review.add(np.add(review.position(3), 1))
    review.find_similar(0)
    review.judge(0, "accepted")
    review.add((4, 300))
    assert_repeats(review)


def test_joined_files_are_found_again_by_the_script_and_a_moved_review_and_are_not_overwritten(page, tmp_path):
    (folder := tmp_path / "here").mkdir()
    for n in (1, 2):
        tifffile.imwrite(folder / f"a_w{n}.tif", n * page.data)
    dataset = rosecdl.read(sorted(folder.iterdir()))
    assert_repeats(review := Review(rosecdl.detect(dataset.data, dataset.axes), dataset))
    with pytest.raises(rosecdl.RoseCDLError, match="the data that was searched"):
        rosecdl.export(review, folder / "a_w2.tif")
    rosecdl.save_review(review, folder / "a.rosecdl", with_data=False)
    moved = folder.rename(tmp_path / "there")
    assert np.array_equal(rosecdl.load_review(moved / "a.rosecdl").run.data, dataset.data)


def test_the_script_repeats_this_is_normal(review, page):
    review.judge(1, "accepted")
    review.mark_normal(0)
    assert_repeats(review, data=page.data)


def test_the_script_knows_what_was_done_before_the_review_began(result, page):
    review = Review(result.with_normal(tuple(page.positions[0])))
    review.add((4, 300))
    assert_repeats(review, data=page.data)


def test_the_script_asks_for_a_model_that_learned_from_unknown_data(page):
    model = RoseCDL(atom_size=25).fit(samples.letters(500, seed=4))
    review = Review(model.detect(page.data))
    assert "set `model`" in review.script()
    assert_repeats(review, data=page.data, model=model)


def test_the_script_repeats_regions_and_keeps_the_events_of_earlier_runs(worked, page):
    y, x = np.indices(page.data.shape)
    disc, box = np.hypot(y - 250, x - 300) < 230, (y >= 20) & (x < 550)
    found = RoseCDL(atom_size=25).fit(page.data, region=box).detect(page.data, region=disc)
    worked.take_over(found)
    assert_repeats(worked, data=page.data)


def test_the_script_learns_on_the_reference_and_stacks_the_channels(page, tmp_path):
    sources = []
    for name, image in {"a": page.data, "b": 1 - page.data, "c": page.data[:400], "d": 1 - page.data[:400]}.items():
        np.save(tmp_path / name, image)
        sources.append(Source(path=tmp_path / f"{name}.npy"))
    data = np.stack([page.data, 1 - page.data])
    found = RoseCDL(atom_size=25).fit(data[:, :400], "CYX").detect(data, "CYX")
    recipe = Recipe(sources=tuple(sources[:2]), reference=tuple(sources[2:]), reference_axes="CYX")
    assert_repeats(Review(found, recipe=recipe))


def test_the_script_loads_the_model_and_makes_the_sample(result, tmp_path):
    path = tmp_path / "letters.rosecdl-model"
    rosecdl.save_model(result.model, path)
    found = rosecdl.load_model(path).detect(samples.letters())
    assert_repeats(Review(found, recipe=Recipe(sources=(Source(sample="letters"),), model_path=path)))


def test_the_script_of_a_reopened_review_takes_the_data_from_its_file(signal_result, signal_dataset, tmp_path):
    review = Review(signal_result, signal_dataset)
    review.add(50)
    rosecdl.save_review(review, tmp_path / "beats.rosecdl")
    assert_repeats(rosecdl.load_review(tmp_path / "beats.rosecdl"))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(arrays.arrays(bool, arrays.array_shapes(max_dims=3, max_side=6)))
def test_a_packed_region_unpacks_to_itself(region):
    packed = pack(region)
    np.testing.assert_array_equal(packed.unpack(), region)
    assert packed.area == region.sum()


@pytest.mark.parametrize("is_box", [True, False])
def test_a_lazy_region_is_packed_across_its_slabs(is_box):
    region = np.zeros((5000, 4000), dtype=bool)
    region[100:4900, 7:3000] = True
    region[4500, 10] = is_box
    packed = pack(da.from_array(region, chunks=2500, name=False))
    assert packed.is_box == is_box
    assert np.array_equal(packed.unpack(), region)
