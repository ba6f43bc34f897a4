"""The confidence, the backbone and unknown cues, through reviews, reports and saved files."""

import html
from pathlib import Path

import pandas as pd

import napari_rosecdl as rosecdl
from napari_rosecdl import Review, export, load_model, load_review, samples, save_model, save_review


def report_of(review, folder):
    export(review, folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def reopened(review, folder):
    save_review(review, folder / "a.rosecdl")
    return load_review(folder / "a.rosecdl")


def test_the_confidence_follows_the_run_into_files_and_reports(doubtful, result, tmp_path):
    low, high = reopened(Review(doubtful), tmp_path), reopened(Review(result), tmp_path)
    assert (low.confidence, high.confidence) == (doubtful.confidence, result.confidence)
    assert f"Confidence {result.confidence:.2f}<" in report_of(high, tmp_path)
    report = html.unescape(report_of(low, tmp_path))
    assert " (low)<" in report
    assert doubtful.notes[0] in report
    assert low.confidence == doubtful.confidence


def test_a_review_of_the_first_release_has_no_confidence_until_a_new_run(tmp_path):
    review = load_review(Path(__file__).parent / "saved/version-1.rosecdl")
    assert "Confidence" not in report_of(review, tmp_path)
    assert review.confidence is reopened(review, tmp_path).confidence is None
    review.take_over(review.resume())
    assert review.confidence == review.result.confidence
    review.undo()
    assert review.confidence is None


def test_a_backbone_given_as_a_relative_path_is_carried_as_absolute_text(small_network, tmp_path, monkeypatch):
    monkeypatch.chdir(small_network.parent)
    data = samples.letters(300)
    review = Review(rosecdl.detect(data, backbone=Path(small_network.name)))
    save_model(review.result.model, tmp_path / "a.rosecdl-model")
    again = reopened(review, tmp_path)
    assert "<b>" not in report_of(review, tmp_path)

    monkeypatch.chdir(tmp_path)
    names = {"data": data}
    exec(review.script(), names)
    models = names["model"], load_model("a.rosecdl-model"), again.resume().model
    assert {model.backbone for model in models} == {str(small_network)}
    assert repr(str(small_network)) in again.script()


def test_a_review_whose_network_is_not_here_is_judged_and_reported_with_no_download(
    page, result, tmp_path, empty_cache
):
    review = Review(result.model.detect(page.data))
    review.result.model.set_params(backbone="facebook/dinov2-small")
    again = reopened(review, tmp_path)
    assert again.run.model.backbone == "facebook/dinov2-small"
    again.judge(0, "accepted")
    assert "1 accepted" in report_of(again, tmp_path)
    assert not empty_cache.exists()


def test_a_cue_of_any_name_is_kept(review, tmp_path):
    review.add((4, 300))
    stranger = review.events.query("origin == 'added'").assign(cue="a cue of the future")
    review.undo()
    review.annotate(stranger)
    again = reopened(review, tmp_path)
    for ending in ("csv", "reg", "zip", "tif", "html"):
        export(again, tmp_path / f"events.{ending}")
    assert "a cue of the future" in set(pd.read_csv(tmp_path / "events.csv")["cue"])


def test_a_saved_model_remembers_that_nothing_repeated(doubtful, portrait, tmp_path):
    save_model(doubtful.model, tmp_path / "a.rosecdl-model")
    again = load_model(tmp_path / "a.rosecdl-model").detect(portrait)
    assert "Nothing seems to repeat" in again.notes[0]
    assert (again.confidence, again.notes) == (doubtful.confidence, doubtful.notes)
