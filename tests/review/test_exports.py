import csv
from dataclasses import replace

import dask.array as da
import mrcfile
import numpy as np
import pandas as pd
import pytest
import roifile
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from regions import Regions

from napari_rosecdl import Dataset, Review, RoseCDLError, export, read
from napari_rosecdl.io import tiff_images
from napari_rosecdl.io.atomic import atomic_path


def standing(review):
    return review.events.query("verdict != 'rejected'")


def wcs_of(axes):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crpix, wcs.wcs.cdelt = [f"{axis}-TAN" for axis in axes.split()], [301, 5], [-1e-4, 1e-4]
    return wcs


def box(event):
    return np.s_[event.y_start : event.y_stop, event.x_start : event.x_stop]


def test_the_catalogue_has_pixels_physical_units_and_verdicts(worked, tmp_path):
    export(worked, tmp_path / "events.CSV")
    table, events = pd.read_csv(tmp_path / "events.CSV", index_col="event"), worked.events
    for name in ("y", "x", "verdict", "pattern", "origin"):
        assert table[name].to_dict() == events[name].to_dict()
    np.testing.assert_allclose(table[["y_um", "x_um", "area_um2"]], events[["y", "x", "area"]] * [0.5, 0.25, 0.125])


def test_a_signals_catalogue_has_its_own_time(signal_result, signal_dataset, tmp_path):
    export(signal_result, tmp_path / "beats.csv", signal_dataset)
    table = pd.read_csv(tmp_path / "beats.csv", parse_dates=["time"])
    assert table["x"].tolist() == signal_result.detections["x"].tolist() != []
    np.testing.assert_allclose((table["time"] - pd.Timestamp("2020-01-01")).dt.total_seconds(), table["x_s"])
    np.testing.assert_allclose(table["duration_s"], table["area"] / 250)


@pytest.mark.parametrize("name", ["=SUM(A1)", "+1", "-2+3", "@cmd", 'défaut, "gros"\nici'])
def test_a_name_stays_text_in_a_spreadsheet(worked, name, tmp_path):
    worked.name_pattern(worked.events["pattern"][0], name)
    export(worked, tmp_path / "events.csv")
    with (tmp_path / "events.csv").open(encoding="utf-8-sig", newline="") as file:
        cell = next(csv.DictReader(file))["name"]
    assert cell == (name if name[0].isalpha() else f"'{name}")


def test_ds9_regions_lie_on_the_events(worked, tmp_path):
    worked.name_pattern(worked.events["pattern"][0], "a} b;\ncircle(1,1,1) # µ")
    export(worked, tmp_path / "events.reg")
    regions = Regions.read(tmp_path / "events.reg", format="ds9")
    assert [[region.center.y, region.center.x] for region in regions] == standing(worked)[
        ["y", "x"]
    ].to_numpy().tolist()
    assert regions[0].meta["text"] == "a) b, circle(1,1,1) # µ"
    assert regions[0].meta["tag"] == ["accepted"]


def test_with_a_wcs_regions_and_catalogue_are_on_the_sky(worked, sky_dataset, tmp_path):
    on_reference_pixel = worked.add((50, 100))
    for name in ("sky.reg", "sky.csv"):
        export(worked, tmp_path / name, sky_dataset)
    export(worked, tmp_path / "pixels.reg")
    row = pd.read_csv(tmp_path / "sky.csv", index_col="event").loc[on_reference_pixel]
    assert (row.ra, row.dec) == pytest.approx((150, 30), abs=1e-8)
    for sky, pixels in zip(*(Regions.read(tmp_path / name) for name in ("sky.reg", "pixels.reg")), strict=True):
        back = sky.to_pixel(sky_dataset.wcs)
        assert back.center.xy == pytest.approx(pixels.center.xy, abs=0.01)
        assert back.radius == pytest.approx(pixels.radius, rel=0.03)


@pytest.mark.parametrize(
    ("axes", "centre", "equinox", "expected"),
    [
        ("GLON GLAT", (0, 0), np.nan, (266.405, -28.936)),
        # The solstice lies as far north as the ecliptic is tilted.
        ("ELON ELAT", (90, 0), np.nan, (90, 23.439)),
        ("ELAT ELON", (0, 90), 2000, (90, 23.439)),
        # The equinox of 1950, after fifty years of precession.
        ("ELON ELAT", (0, 0), 1950, (0.641, 0.278)),
        ("RA-- DEC-", (0, 0), 1950, (0.641, 0.278)),
        ("SLON SLAT", (0, 0), np.nan, (42.310, 59.528)),
    ],
)
def test_a_wcs_in_another_frame_still_gives_ra_and_dec(review, dataset, tmp_path, axes, centre, equinox, expected):
    wcs = wcs_of(axes)
    wcs.wcs.crval, wcs.wcs.equinox = centre, equinox
    on_centre = review.add((4, 300))
    export(review, tmp_path / "sky.csv", replace(dataset, wcs=wcs))
    row = pd.read_csv(tmp_path / "sky.csv", index_col="event").loc[on_centre]
    assert (row.ra, row.dec) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("axes", ["HPLN HPLT", "CRLN CRLT", "HLON HLAT", "TLON TLAT", "MALN MALT"])
def test_a_wcs_of_the_sun_or_a_planet_gives_no_ra_and_dec(review, dataset, tmp_path, axes):
    for name in ("a.csv", "a.reg"):
        export(review, tmp_path / name, replace(dataset, wcs=wcs_of(axes)))
    assert not {"ra", "dec"} & set(pd.read_csv(tmp_path / "a.csv"))
    assert (tmp_path / "a.reg").read_text().splitlines()[1] == "image"


def test_imagej_rois_are_the_boxes(worked, tmp_path):
    worked.name_pattern(worked.events["pattern"][0], "../zéd")
    export(worked, tmp_path / "rois.zip")
    rois = roifile.roiread(tmp_path / "rois.zip")
    boxes = standing(worked)[["x_start", "y_start", "x_stop", "y_stop"]].to_numpy().tolist()
    assert [[roi.left, roi.top, roi.right, roi.bottom] for roi in rois] == boxes
    assert rois[0].name == "0 ../zéd"


@pytest.mark.parametrize("name", ["😀", "a😀", "😀 𝛼 pore"])
def test_an_emoji_in_a_name_leaves_the_rois_readable(worked, tmp_path, name):
    worked.name_pattern(worked.events["pattern"][0], name)
    export(worked, tmp_path / "rois.zip")
    assert roifile.roiread(tmp_path / "rois.zip")[0].name.strip() == f"0 {name}"


@pytest.mark.parametrize("name", ["a.fits", "a.mrc"])
def test_rois_count_rows_from_the_bottom_where_imagej_flips_the_file(night, night_result, tmp_path, name):
    (fits.writeto if name.endswith("fits") else mrcfile.write)(tmp_path / name, night.data)
    export(night_result, tmp_path / "rois.zip", read(tmp_path / name))
    shown = night_result.mask[::-1]
    for roi, event in zip(roifile.roiread(tmp_path / "rois.zip"), night_result.detections.itertuples(), strict=True):
        if event.cue == "line":
            assert shown[round((roi.y1 + roi.y2) / 2), round((roi.x1 + roi.x2) / 2)]
            assert (roi.y2 - roi.y1) / (roi.x2 - roi.x1) == pytest.approx(-0.7, abs=0.02)
        else:
            assert shown[roi.top : roi.bottom, roi.left : roi.right].sum() >= event.area


def test_imagej_counts_the_frames_of_a_plain_stack_from_one(stack_result, tmp_path):
    export(stack_result, tmp_path / "rois.zip")
    frames = [(roi.t_position, roi.position) for roi in roifile.roiread(tmp_path / "rois.zip")]
    assert frames == [(0, t + 1) for t in stack_result.detections["t"]] != []


def test_imagej_gets_the_frames_and_slices_of_a_hyperstack(result, page, tmp_path):
    stack = np.broadcast_to(page.data[:100, :120], (2, 3, 100, 120))
    dataset = Dataset(stack, "TZYX", (30, 2000, 0.5, 0.25), ("s", "nm", "µm", "µm"))
    review = Review(result.model.detect(stack, "TZYX"), dataset)
    review.judge(review.events.index, "rejected")
    review.add((1, 0, 4, 60))
    for name in ("rois.zip", "mask.tif"):
        export(review, tmp_path / name)
    (roi,), mask = roifile.roiread(tmp_path / "rois.zip"), read(tmp_path / "mask.tif")
    assert (roi.t_position, roi.z_position, roi.position) == (2, 1, 4)
    with tifffile.TiffFile(tmp_path / "mask.tif") as file:
        assert (file.imagej_metadata["frames"], file.imagej_metadata["slices"]) == (2, 3)
    assert mask.data.any(axis=(2, 3)).tolist() == [[False] * 3, [True, False, False]]
    assert (mask.scale, mask.units) == (pytest.approx((30, 2, 0.5, 0.25)), ("s", "µm", "µm", "µm"))


def test_imagej_rois_reach_past_sixteen_bits(result, page, tmp_path):
    wide = np.tile(page.data[:70], (1, 112))
    review = Review(result.model.detect(wide))
    review.judge(review.events.index, "rejected")
    near, far = (review.add((4, x)) for x in (40_000, 67_000))
    export(review, tmp_path / "rois.zip")
    rois, events = {int(roi.name): roi for roi in roifile.roiread(tmp_path / "rois.zip")}, review.events
    assert (rois[near].left, rois[near].right) == (events.x_start[near], events.x_stop[near])
    assert (rois[far].xd, rois[far].xd + rois[far].widthd) == (events.x_start[far], events.x_stop[far])


@pytest.mark.parametrize("name", ["result", "stack_result", "signal_result"])
def test_the_mask_of_an_unjudged_result_is_its_own(name, request, tmp_path):
    result = request.getfixturevalue(name)
    export(result, tmp_path / "mask.tif")
    assert result.mask.any()
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "mask.tif"), np.atleast_2d(result.mask) * 255)


def test_the_mask_follows_the_verdicts_and_keeps_the_pixel_size(worked, result, tmp_path):
    export(worked, tmp_path / "mask.tiff")
    expected = result.mask.copy()
    expected[box(worked.events.loc[1])] = False
    expected[box(worked.events.query("origin == 'added'").iloc[0])] = True
    with tifffile.TiffFile(tmp_path / "mask.tiff") as file:
        np.testing.assert_array_equal(file.asarray() > 0, expected)
        assert file.pages[0].get_resolution("micrometer") == pytest.approx((4, 2))


def test_a_lazy_mask_is_written_in_tiles(result, page, tmp_path, monkeypatch):
    monkeypatch.setattr(tiff_images, "_MAX_UNTILED_PIXELS", 0)
    lazy = result.model.detect(da.from_array(np.tile(page.data, (1, 2)).T, chunks=400).T)
    export(lazy, tmp_path / "mask.tif")
    with tifffile.TiffFile(tmp_path / "mask.tif") as file:
        assert file.pages[0].chunked == (1, 2)
        np.testing.assert_array_equal(file.asarray() > 0, np.asarray(lazy.mask))
        assert file.asarray().any()


def test_a_review_with_no_events_exports_empty_files(review, sky_dataset, tmp_path):
    review.threshold = review.scores.max() + 1
    for suffix in (".csv", ".reg", ".zip", ".tif", ".html"):
        export(review, tmp_path / f"none{suffix}", sky_dataset)
    assert pd.read_csv(tmp_path / "none.csv")[["y", "x", "ra"]].empty
    assert len(Regions.read(tmp_path / "none.reg")) == 0
    assert roifile.roiread(tmp_path / "none.zip") == []
    assert not tifffile.imread(tmp_path / "none.tif").any()
    assert "0 events" in (tmp_path / "none.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "cause"), [("beats.xlsx", r"\.csv"), ("beats.reg", "signal"), ("missing/beats.csv", "does not exist")]
)
def test_an_impossible_export_is_explained_and_leaves_no_file(signal_result, name, cause, tmp_path):
    with pytest.raises(RoseCDLError, match=cause):
        export(signal_result, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_an_export_never_replaces_the_data(result, tmp_path):
    path = tmp_path / "page.tif"
    path.write_bytes(b"precious")
    with pytest.raises(RoseCDLError, match="another name"):
        export(result, path, Dataset(result.data, "YX", (1, 1), ("", ""), path=path))
    assert path.read_bytes() == b"precious"


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "events.csv"
    path.write_text("old")

    def write_half():
        with atomic_path(path) as temporary:
            temporary.write_text("ne")
            raise OSError(28, "No space left on device")

    with pytest.raises(RoseCDLError, match="No space left"):
        write_half()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
