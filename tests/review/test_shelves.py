"""The reviews in the user's data folder, and the folder jobs that keep theirs there."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import tifffile
from astropy.io import fits

from napari_rosecdl import Review, RoseCDLError, load_review, read, save_review
from napari_rosecdl.io.data_folder import claim_unsaved, new_shelf, prune_folders, shelf_path
from napari_rosecdl.io.folder_files import Item
from napari_rosecdl.io.folder_job import FolderJob
from napari_rosecdl.io.folders import files_in
from napari_rosecdl.io.shelf import Shelf

KEPT = Path(__file__).parent / "saved"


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


def opened(folder):
    job = job_of(folder)
    job.shelf.describe(folder=str(folder))
    job.gather(quiet)
    return job


def judged(job):
    return [card and card.n_judged for card in map(job.card, job.items)]


def test_the_automatic_copies_of_the_first_release_follow_their_folder(tmp_path):
    shutil.copytree(KEPT / "shelf-1", shelf_path(Path("/scans")), ignore=shutil.ignore_patterns("a.tif"))
    shutil.copy(KEPT / "shelf-1/a.tif", tmp_path)
    ((_, review),) = opened(tmp_path).reviews(quiet)
    assert review.events["verdict"][:2].tolist() == ["accepted", "rejected"]


def test_another_folder_with_the_same_names_gets_no_verdicts(result, tmp_path):
    for name, data in {"one": result.data, "two": result.data[::-1]}.items():
        (tmp_path / name).mkdir()
        tifffile.imwrite(tmp_path / name / "a.tif", data)
    fill(opened(tmp_path / "one"), result)
    (tmp_path / "one").rename(tmp_path / "moved")
    assert (judged(opened(tmp_path / "two")), judged(opened(tmp_path / "moved"))) == ([None], [1])


def test_reviews_from_another_computer_show_at_once_for_each_extension(result, tmp_path, data_folder):
    chips = [fits.ImageHDU(result.data, name="SCI") for _ in "ab"]
    fits.HDUList([fits.PrimaryHDU(), *chips]).writeto(tmp_path / "a.fits")
    fill(job := opened(tmp_path), result)
    job.save_reviews(tmp_path, quiet)
    shutil.rmtree(data_folder)
    assert judged(opened(tmp_path)) == [1, 1]


def test_saving_all_keeps_a_copy_of_verdicts_that_it_replaces(result, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", result.data)
    theirs = Review(result, read(tmp_path / "a.tif"))
    theirs.judge(0, "rejected")
    fill(job := opened(tmp_path), result)
    save_review(theirs, tmp_path / "a.tif.rosecdl")
    for _ in range(2):
        job.save_reviews(tmp_path, quiet)
    (kept,) = job.shelf.path.glob("set aside/*")
    assert load_review(kept).events["verdict"][0] == "rejected"
    assert "added" in set(load_review(tmp_path / "a.tif.rosecdl").events["origin"])


def test_a_copied_folder_whose_image_was_replaced_does_not_show_the_old_image(result, tmp_path):
    (tmp_path / "old").mkdir()
    tifffile.imwrite(tmp_path / "old/a.tif", result.data)
    fill(job := opened(tmp_path / "old"), result)
    job.save_reviews(job.folder, quiet)
    shutil.copytree(job.folder, tmp_path / "new")
    tifffile.imwrite(tmp_path / "new/a.tif", result.data[::-1])
    os.utime(tmp_path / "new/a.tif.rosecdl", (1, 1))
    job = opened(tmp_path / "new")
    assert judged(job) == [None]
    assert list(job.reviews(quiet)) == []


def test_a_file_that_is_newer_than_its_review_but_the_same_keeps_it(result, tmp_path, data_folder):
    tifffile.imwrite(tmp_path / "a.tif", result.data)
    fill(job := opened(tmp_path), result)
    job.save_reviews(tmp_path, quiet)
    shutil.rmtree(data_folder)
    os.utime(tmp_path / "a.tif.rosecdl", (1, 1))
    assert judged(opened(tmp_path)) == [1]
