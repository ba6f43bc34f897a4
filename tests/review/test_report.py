import base64
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from io import BytesIO

import dask.array as da
import numpy as np
import pytest
from PIL import Image

from napari_rosecdl import Recipe, Review, Source, detect, export, load_review, read, save_review, teach


class Page(HTMLParser):
    def __init__(self, review, folder, dataset=None):
        super().__init__()
        self.tags, self.text = [], ""
        export(review, folder / "report.html", dataset)
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def find(self, tag, **wanted):
        return [attrs for name, attrs in self.tags if name == tag and wanted.items() <= attrs.items()]

    def overviews(self):
        contents = (base64.b64decode(image["href"].split(",")[1]) for image in self.find("image"))
        return [np.asarray(Image.open(BytesIO(content))) for content in contents]


def test_the_report_shows_the_image_with_a_mark_and_a_card_for_each_event(worked, page, tmp_path):
    report, events = Page(worked, tmp_path), worked.events.query("verdict != 'rejected'")
    (overview,) = report.overviews()
    assert np.corrcoef(overview.ravel(), page.data.ravel())[0, 1] > 0.99
    for mark, event in zip(report.find("rect"), events.itertuples(), strict=True):
        assert 0 < event.x - float(mark["x"]) < float(mark["width"])
        assert 0 < event.y - float(mark["y"]) < float(mark["height"])
    assert len(report.find("img", alt="difference")) == len(events)
    assert len(report.find("img")) == 3 * len(events) + len(worked.run.atoms) + len(worked.run.rare_atoms)
    for words in (f"{len(events)} events", "zed", "per µm²", "outlier_rule"):
        assert words in report.text
    links = [attrs[key] for _, attrs in report.tags for key in ("src", "href") if key in attrs]
    assert all(link.startswith("data:") for link in links)


def test_a_trail_is_framed_along_its_length_and_not_boxed(night_result, tmp_path):
    report, events = Page(night_result, tmp_path), night_result.detections
    lines = events.dropna(subset="width")
    assert len(report.find("rect")) == len(events) - len(lines) < len(events)
    for frame, line in zip(report.find("polygon"), lines.itertuples(), strict=True):
        x, y = np.array([corner.split(",") for corner in frame["points"].split()], float).T
        assert np.abs(y - 30 - 0.7 * x).max() < 12
        assert np.ptp(x) > abs(line.x_to - line.x_from)


def test_names_stay_text_in_the_report(worked, dataset, tmp_path):
    name = '"><b>bold</b> & {{ 1 + 1 }}'
    worked.name_pattern(worked.events["pattern"][0], name)
    report = Page(worked, tmp_path, replace(dataset, name="<i>page</i>"))
    assert name in report.text
    assert "<i>page</i>" in report.text
    assert not report.find("b") + report.find("i")


def test_a_stack_shows_its_planes(stack_result, page, tmp_path):
    report = Page(stack_result, tmp_path)
    likeness = [np.corrcoef(plane.ravel(), page.data.ravel())[0, 1] for plane in report.overviews()]
    assert likeness[0] < 0.5 < 0.99 < likeness[1]
    assert "Per frame" in report.text


def test_a_signal_is_drawn_as_traces(signal_result, signal_dataset, tmp_path):
    report, events = Page(Review(signal_result, signal_dataset), tmp_path), signal_result.detections
    assert [float(mark["x"]) for mark in report.find("rect")] == pytest.approx(list(events["x_start"] / 20), abs=0.01)
    assert len(events)
    assert len(report.find("path")) == 1 + signal_result.model.n_atoms_ + 3 * len(events)


def test_lazy_data_with_holes_is_shown_reduced(result, page, tmp_path):
    wide = np.tile(page.data[:258], (1, 3))
    wide[:40, :40] = np.nan
    (overview,) = Page(result.model.detect(da.from_array(wide, chunks=333)), tmp_path).overviews()
    expected = wide.reshape(129, 2, 900, 2).mean(axis=(1, 3))
    assert np.corrcoef(overview[20:].ravel(), expected[20:].ravel())[0, 1] > 0.99
    assert (overview[:20, :20] == 128).all()


def test_colours_stay_colours(page, tmp_path):
    rgba = np.full((*page.data.shape, 4), 255, dtype=np.uint8)
    rgba[..., :3] = page.data.clip(0, 1)[..., None] * [250, 120, 20]
    (overview,) = Page(detect(rgba, atom_size=25), tmp_path).overviews()
    red, green, blue = overview.mean(axis=(0, 1))
    assert red > green > blue


def test_a_report_names_its_files_and_none_of_their_folders(page, small_network, tmp_path):
    (folder := tmp_path / "Dr O'Neil's patient").mkdir()
    np.save(folder / "scan.npy", page.data[:200, :200])
    dataset = read(folder / "scan.npy")
    result = detect(dataset.data, atom_size=25, backbone=shutil.copytree(small_network, folder / "network"))
    review = Review(result, dataset, recipe=Recipe(reference=(Source(path=folder / "clean.tif"),)))
    review.add((50, 50))
    review.add((150, 150))
    review.apply_lesson(teach(review))
    save_review(review, tmp_path / "a.rosecdl", with_data=False)
    texts = [Page(review, tmp_path).text]
    shutil.rmtree(folder / "network")
    texts.append(Page(load_review(tmp_path / "a.rosecdl"), tmp_path).text)
    shutil.rmtree(folder)
    texts.append(Page(load_review(tmp_path / "a.rosecdl"), tmp_path).text)
    for text in texts:
        assert all(name in text for name in ("'scan.npy'", "'clean.tif'", "'network'"))
        assert not any(secret in text for secret in ("patient", tmp_path.name, "from_text"))
