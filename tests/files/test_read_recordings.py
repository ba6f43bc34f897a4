"""EDF, BDF and light curves."""

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_rosecdl import read
from napari_rosecdl.io.reading import read_parts

from .writers.general import write_edf, write_light_curve

COUNTS = np.random.default_rng(0).integers(-20_000, 20_000, (3, 600))
DAYS = 1400 + np.arange(600) * 120 / 86_400


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_edf_channels_keep_their_own_rates_in_physical_units(tmp_path, name):
    channels = {"Fz": (COUNTS[0], 100), "Breath": (COUNTS[1, :60], 10), "Cz": (COUNTS[2], 100)}
    write_edf(tmp_path / name, channels, annotations=[edfio.EdfAnnotation(1, None, "blink")])
    quick, slow = read_parts(tmp_path / name)
    assert (quick.channel_names, quick.scale[1], quick.units[1], quick.time[50]) == (("Fz", "Cz"), 0.01, "s", 0.5)
    assert (slow.name, slow.channel_names, slow.scale) == ("a [10 Hz]", ("Breath",), (0.1,))
    assert_allclose(quick.data, COUNTS[::2] / 10)
    assert_allclose(slow.data, COUNTS[1, :60] / 10)


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_a_pause_in_an_edf_is_a_gap(tmp_path, name):
    write_edf(tmp_path / name, {"Fz": (COUNTS[0], 100)}, annotations=[edfio.EdfAnnotation(0, None, "start")])
    (tmp_path / name).write_bytes(
        (tmp_path / name).read_bytes().replace(b"DF+C", b"DF+D").replace(b"+5\x14", b"+8\x14")
    )
    dataset = read(tmp_path / name)
    assert_allclose(dataset.data, np.insert(COUNTS[0] / 10, 500, [np.nan] * 300))
    assert dataset.time[800] == 8


def test_an_edf_that_lost_whole_records_and_a_hypnogram_are_told_apart(tmp_path, refusal):
    write_edf(tmp_path / "a.edf", {"Fz": (COUNTS[0], 100)})
    (tmp_path / "a.edf").write_bytes((tmp_path / "a.edf").read_bytes()[:-400])
    assert "truncated: it has 4 of its 6 records" in refusal(tmp_path / "a.edf")
    write_edf(tmp_path / "a.edf", {}, annotations=[edfio.EdfAnnotation(0, 30, "Sleep stage W")])
    assert "only annotations" in refusal(tmp_path / "a.edf")


def test_a_light_curve_gives_the_corrected_flux_first_with_its_gaps(tmp_path):
    time, corrected = DAYS.copy(), COUNTS[0].astype(float)
    time[50], corrected[50], corrected[200:300] = np.nan, np.nan, np.nan
    kept = np.r_[:200, 300:600]
    write_light_curve(tmp_path / "a.fits", time[kept], SAP_FLUX=COUNTS[1, kept], PDCSAP_FLUX=corrected[kept])
    first, raw = read_parts(tmp_path / "a.fits")
    assert (first.name, raw.name) == ("a [PDCSAP_FLUX]", "a [SAP_FLUX]")
    assert (first.axes, first.scale, first.units) == ("X", pytest.approx((120,)), ("s",))
    assert_array_equal(first.data, corrected)
    assert_allclose(first.time, DAYS, rtol=1e-12)


def test_target_pixels_are_a_stack_in_time(tmp_path):
    pixels = COUNTS.reshape(15, 10, 12)
    write_light_curve(tmp_path / "a.fits", DAYS[:15], "PIXELS", FLUX=pixels)
    dataset = read(tmp_path / "a.fits")
    assert (dataset.axes, dataset.scale[0]) == ("TYX", pytest.approx(120))
    assert_array_equal(dataset.data, pixels)
