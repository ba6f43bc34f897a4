"""Gwyddion, JPK and Nanonis."""

import numpy as np
import pytest
from gwyfile.objects import GwyObject, GwySIUnit
from numpy.testing import assert_allclose, assert_array_equal

from napari_rosecdl import read
from napari_rosecdl.io.reading import read_parts

from .writers.probes import write_gwy, write_jpk, write_sxm

CALIBRATION = ("YX", pytest.approx((4, 2)), ("nm", "nm"))


def calibration(dataset):
    return dataset.axes, dataset.scale, dataset.units


def test_gwyddion_gives_its_images_and_volumes_but_no_mask(tmp_path, image):
    brick = {"xres": 16, "yres": 24, "zres": 8, "xreal": 32e-6, "yreal": 24e-6, "zreal": 4.0, "data": image.ravel() / 2}
    brick |= {f"si_unit_{axis}": GwySIUnit(unitstr=unit) for axis, unit in zip("xyz", "mmV", strict=True)}
    write_gwy(tmp_path / "a.gwy", {"Height": image, "Phase ?": image / 3}, **{"/brick/0": GwyObject("GwyBrick", brick)})
    # Old instruments' names are not UTF-8.
    (tmp_path / "a.gwy").write_bytes((tmp_path / "a.gwy").read_bytes().replace(b"Phase ?", b"Phase \xb0"))
    height, phase, volume = read_parts(tmp_path / "a.gwy")
    assert (height.name, calibration(height)) == ("a [Height]", CALIBRATION)
    assert calibration(volume) == ("ZYX", pytest.approx((0.5, 1, 2)), ("V", "µm", "µm"))
    assert_array_equal(phase.data, image / 3)
    assert_array_equal(volume.data, image.reshape(8, 24, 16) / 2)


def test_a_gwyddion_file_of_graphs_gives_signals(tmp_path, image):
    curve = GwyObject("GwyGraphCurveModel", {"xdata": np.arange(64) / 4, "ydata": image[0] / 2})
    graph = GwyObject("GwyGraphModel", {"curves": [curve], "x_unit": GwySIUnit(unitstr="s")}, {"curves": "O"})
    write_gwy(tmp_path / "a.gwy", {}, **{"/0/graph/graph/1": graph})
    assert calibration(read(tmp_path / "a.gwy")) == ("X", (0.25,), ("s",))
    assert_array_equal(read(tmp_path / "a.gwy").data, image[0] / 2)


def test_a_gwyddion_file_beyond_its_library_is_not_called_damaged(tmp_path, image, refusal):
    write_gwy(tmp_path / "a.gwy", {"Height": image}, note=7)
    (tmp_path / "a.gwy").write_bytes((tmp_path / "a.gwy").read_bytes().replace(b"note\0i\7", b"note\0C\0"))
    assert "cannot be read (it has an array of characters" in refusal(tmp_path / "a.gwy")


def test_jpk_channels_are_upright_and_in_their_chosen_calibration(tmp_path, image):
    write_jpk(tmp_path / "a.jpk", image, image // 2)
    trace, retrace = read_parts(tmp_path / "a.jpk")
    assert (trace.name, retrace.name, calibration(trace)) == ("a [height trace]", "a [height retrace]", CALIBRATION)
    assert_allclose(retrace.data, image // 2 * 1e-12 + 1e-6)


def test_an_unknown_jpk_scaling_is_not_called_damaged(tmp_path, image, refusal):
    write_jpk(tmp_path / "a.jpk", image, image, scaling="Cubic")
    assert "cannot be read (its scaling is Cubic)" in refusal(tmp_path / "a.jpk")


@pytest.mark.parametrize("direction", ["down", "up"])
def test_nanonis_frames_all_lie_the_same_way(tmp_path, image, direction):
    scanned = image[::-1] if direction == "up" else image
    frames = np.stack([scanned, scanned // 2, scanned[:, ::-1] // 3])
    write_sxm(tmp_path / "a.SXM", frames, {"Z": "forward", "Frequency Shift": "both"}, direction)
    parts = read_parts(tmp_path / "a.SXM")
    names = ["a [Z forward]", "a [Frequency Shift forward]", "a [Frequency Shift backward]"]
    assert ([part.name for part in parts], calibration(parts[2])) == (names, CALIBRATION)
    assert_array_equal([part.data for part in parts], [image, image // 2, image // 3])
