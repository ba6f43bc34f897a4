"""CZI, ND2 and LIF."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_rosecdl import Review, RoseCDLWarning, detect, load_review, read, samples, save_review
from napari_rosecdl.io.reading import read_parts

from .writers.light import write_czi, write_lif, write_nd2

STACK = np.random.default_rng(0).integers(0, 60_000, (3, 2, 4, 20, 24), dtype=np.uint16)
COLOURS = np.random.default_rng(1).integers(0, 256, (20, 24, 3), dtype=np.uint8)


@pytest.mark.parametrize("compression", [0, 4, 5, 6])
def test_czi_planes_come_together_with_their_steps_and_names(tmp_path, compression):
    planes = [(STACK[place], dict(zip("TCZ", place, strict=True))) for place in np.ndindex(STACK.shape[:3])]
    write_czi(tmp_path / "a.CZI", planes[::-1], compression)
    dataset = read(tmp_path / "a.CZI")
    assert (dataset.axes, dataset.channel_names) == ("TCZYX", ("DAPI", "GFP"))
    assert (dataset.scale, dataset.units) == (pytest.approx((1.5, 1, 2, 0.5, 0.25)), ("s", "", "µm", "µm", "µm"))
    assert_array_equal(dataset.data, STACK)


@pytest.mark.parametrize("compression", [0, 4, 5])
def test_czi_colours_are_red_green_and_blue(tmp_path, compression):
    write_czi(tmp_path / "a.czi", [(COLOURS, {})], compression)
    assert read(tmp_path / "a.czi").axes == "YXC"
    assert_array_equal(read(tmp_path / "a.czi").data, COLOURS)


def test_each_czi_scene_is_a_mosaic_with_later_tiles_on_top_and_no_pyramid(tmp_path, image):
    tiles = [(image, {"M": 1, "X": -40, "Y": 10}), (image // 2, {"X": -100}), (image[::-1], {"S": 1, "X": 9000})]
    coarse = [(image, {"M": 2, "X": -100, "zoom": 2, "pyramid": marked}) for marked in (0, 1)]
    write_czi(tmp_path / "a.czi", tiles + coarse)
    mosaic, single = read_parts(tmp_path / "a.czi")
    expected = np.zeros((58, 124), np.uint16)
    expected[:48, :64] = image // 2
    expected[10:, 60:] = image
    assert (mosaic.name, single.name) == ("a [A1]", "a [B2]")
    assert_array_equal(mosaic.data, expected)
    assert_array_equal(single.data, image[::-1])


def test_a_czi_stored_coarser_than_its_grid_has_the_steps_of_what_is_stored(tmp_path, image):
    write_czi(tmp_path / "a.czi", [(image, {"zoom": 2})])
    assert read(tmp_path / "a.czi").scale == pytest.approx((1, 0.5))
    assert_array_equal(read(tmp_path / "a.czi").data, image)


def test_a_czi_in_a_cameras_own_packing_is_not_called_damaged(tmp_path, image, refusal):
    write_czi(tmp_path / "a.czi", [(image, {})], compression=104)
    assert "cannot be read (it uses compression number 104)" in refusal(tmp_path / "a.czi")


@pytest.mark.parametrize("compressed", [False, True])
def test_nd2_gives_its_loops_channels_and_steps(tmp_path, compressed):
    frames = STACK.transpose(0, 2, 3, 4, 1)
    write_nd2(tmp_path / "a.nd2", frames, compressed=compressed)
    dataset = read(tmp_path / "a.nd2")
    assert (dataset.axes, dataset.channel_names) == ("TZCYX", ("DAPI", "GFP"))
    assert (dataset.scale, dataset.units) == ((0.5, 2, 1, 0.25, 0.25), ("s", "µm", "", "µm", "µm"))
    assert_array_equal(dataset.data, STACK.swapaxes(1, 2))


def test_an_uncalibrated_colour_nd2_is_stored_blue_first_and_has_no_pixel_size(tmp_path):
    write_nd2(tmp_path / "a.nd2", COLOURS[None, None, ..., ::-1], ["camera"], step=0)
    dataset = read(tmp_path / "a.nd2")
    assert (dataset.axes, dataset.units) == ("YXC", ("", "", ""))
    assert_array_equal(dataset.data, COLOURS)


def test_nd2_metadata_that_its_library_fails_on_costs_only_the_calibration(tmp_path):
    write_nd2(tmp_path / "a.nd2", STACK[:1, :1, 0, ..., None], ["GFP"])
    (tmp_path / "a.nd2").write_bytes((tmp_path / "a.nd2").read_bytes().replace(b"dCalibration", b"dUnheardOfIt"))
    with pytest.warns(RoseCDLWarning, match="pixel size"):
        assert_array_equal(read(tmp_path / "a.nd2").data, STACK[0, 0, 0])


def test_four_components_of_an_nd2_pixel_are_its_channels(tmp_path):
    write_nd2(tmp_path / "a.nd2", np.moveaxis(STACK[:1, :1], 2, -1), ["camera"])
    assert_array_equal(read(tmp_path / "a.nd2").data, STACK[0, 0])


def test_each_lif_image_is_a_part_with_its_own_axes(tmp_path):
    images = {
        "cells": (STACK, "TCZYX"),
        "slide": (COLOURS[..., ::-1], "YXS"),
        "spectra": (STACK[0, 0], "LYX"),
        "section": (STACK[0, 0, 0], "ZX"),
    }
    write_lif(tmp_path / "a.lif", images)
    cells, slide, spectra, section = parts = read_parts(tmp_path / "a.lif")
    assert [part.name for part in parts] == [f"a [{name}]" for name in images]
    assert [part.axes for part in parts] == ["TCZYX", "YXC", "EYX", "YX"]
    assert_allclose(cells.scale + spectra.scale + section.scale, (3, 1, 2, 0.5, 0.25, 5, 0.5, 0.25, 2, 0.25))
    assert (cells.units, spectra.units[0]) == (("s", "", "µm", "µm", "µm"), "nm")
    assert_array_equal(cells.data, STACK)
    assert_array_equal(slide.data, COLOURS)


def test_an_unfinished_lif_image_is_named_and_spoils_no_other(tmp_path, image, refusal):
    write_lif(tmp_path / "a.lif", {"stopped": (None, "YX"), "whole": (image, "YX")})
    with pytest.warns(RoseCDLWarning, match="passed over stopped"):
        assert_array_equal(read(tmp_path / "a.lif").data, image)
    write_lif(tmp_path / "a.lif", {"stopped": (None, "YX")})
    assert "damaged" not in refusal(tmp_path / "a.lif")


def test_a_review_of_colours_that_were_read_blue_first_still_finds_its_data(tmp_path):
    stored = np.dstack([np.rint(gain * samples.letters(300).clip(0, 1)) for gain in (200, 100, 50)]).astype("u1")
    write_nd2(tmp_path / "a.nd2", stored[None, None], ["camera"], step=0)
    review = Review(detect(stored), replace(read(tmp_path / "a.nd2"), data=stored))
    save_review(review, tmp_path / "a.rosecdl", with_data=False)
    assert_array_equal(load_review(tmp_path / "a.rosecdl").dataset.data, stored)
