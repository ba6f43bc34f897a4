"""The reviews in the user's data folder, and the folder jobs that keep theirs there."""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import tifffile
from astropy.io import fits

from napari_rosecdl import Review, RoseCDLError, load_review, read
from napari_rosecdl.io.data_folder import claim_unsaved, new_shelf, prune_folders, shelf_path
from napari_rosecdl.io.folder_job import FolderJob, Item
from napari_rosecdl.io.folders import files_in
from napari_rosecdl.io.shelf import Shelf


def quiet(_):
    pass


def job_of(folder):
    return FolderJob(folder, files_in(folder), Shelf(shelf_path(folder)))


def fill(job, result):
    for item, dataset, _ in job.read(job.items, quiet):
        review = Review(result, dataset)
        review.add((4, 50 + dataset.part))
        job.keep(item, review)
    job.shelf.write()
    job.shelf.release()


def leave(shelf, review, time):
    shelf.put("a", review, "a")
    shelf.write()
    shelf.release()
    os.utime(shelf.path, (time, time))
    return shelf.path


def test_only_the_newest_are_kept_but_for_a_folders_verdicts(result, data_folder):
    state = Review(result).state
    plain, judged = (Review.from_state(replace(state, run=replace(state.run, data=None, model=None)), 9) for _ in "ab")
    judged.add((4, 50))
    unsaved = [leave(new_shelf(), judged, time) for time in range(11)]
    folders = [leave(Shelf(shelf_path(Path(str(time)))), plain if time else judged, time) for time in range(12)]
    assert [shelf.path for shelf in claim_unsaved()] == unsaved[:0:-1]
    prune_folders()
    assert {path.with_suffix("") for path in data_folder.glob("*/*")} == {*unsaved[1:], folders[0], *folders[2:]}


def test_verdicts_outlive_a_damaged_index_and_damaged_data(result):
    review = Review(result)
    added = review.add((4, 50))
    path = leave(new_shelf(), review, 0)
    for name in ("index.json", "a.data"):
        (path / name).write_text("[")
    (shelf,) = claim_unsaved()
    assert shelf.get("a").events.loc[added, "verdict"] == "accepted"


def test_each_extension_of_a_file_is_an_item_and_the_catalogue_says_which(result, tmp_path):
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(result.data, name="SCI") for _ in "ab")]).writeto(
        tmp_path / "a.fits"
    )
    fill(job_of(tmp_path), result)
    job = job_of(tmp_path)
    assert [item.title for item in job.items if job.card(item)] == ["a.fits [0]", "a.fits [1]"]
    with pytest.raises(RoseCDLError, match="another name"):
        job.write_catalogue(tmp_path / "a.fits", quiet)
    job.write_catalogue(tmp_path / "all.csv", quiet)
    added = pd.read_csv(tmp_path / "all.csv").query("origin == 'added'")
    assert added[["file", "part", "x"]].to_numpy().tolist() == [["a.fits", 0, 50], ["a.fits", 1, 51]]


@pytest.mark.parametrize("first", ["a.tif", "b.tif"])
def test_a_file_that_was_just_opened_is_not_read_again_and_not_held(result, tmp_path, first):
    for name in ("a.tif", "b.tif"):
        tifffile.imwrite(tmp_path / name, result.data)
    opened = read(tmp_path / "a.tif")
    job = FolderJob(tmp_path, files_in(tmp_path), Shelf(shelf_path(tmp_path)), [opened])
    given = [dataset for name in (first, "a.tif") for _, dataset, _ in job.read([Item(name)], quiet)]
    assert [dataset.path.name for dataset in given] == [first, "a.tif"]
    assert [dataset is opened for dataset in given] == [first == "a.tif", False]


def test_the_review_of_a_file_that_was_replaced_is_set_aside_and_not_lost(result, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", result.data)
    fill(job_of(tmp_path), result)
    tifffile.imwrite(tmp_path / "a.tif", result.data[::-1])
    job = job_of(tmp_path)
    assert list(job.reviews(quiet)) == []
    fill(job, result)
    (old,) = job.shelf.path.glob("*/*.rosecdl")
    assert "added" in set(load_review(old).events["origin"])


def test_saved_reviews_beside_their_files_follow_a_folder_that_is_moved(result, tmp_path):
    (tmp_path / "old").mkdir()
    tifffile.imwrite(tmp_path / "old/a.tif", result.data)
    fill(job := job_of(tmp_path / "old"), result)
    job.save_reviews(job.folder, quiet)
    ((item, review),) = job_of(job.folder.rename(tmp_path / "new")).reviews(quiet)
    assert (item, review.run.recipe.sources[0].path) == (Item("a.tif"), tmp_path / "new/a.tif")
    assert "added" in set(review.events["origin"])
