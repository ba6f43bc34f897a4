"""DM3, DM4, EMD and WFDB."""

import pickle

import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal

from napari_rosecdl import read
from napari_rosecdl.io.reading import read_parts

from .writers.electron import write_dm, write_emd, write_velox


@pytest.fixture
def record(tmp_path):
    values = np.random.default_rng(0).integers(-500, 500, (1000, 2)) / 200
    values[7, 0] = np.nan
    scaling = {"fmt": ["212"] * 2, "adc_gain": [200] * 2, "baseline": [0] * 2}
    folder = tmp_path / "mes données"
    folder.mkdir()
    wfdb.wrsamp("r1", 250, ["mV"] * 2, ["II", "V5"], p_signal=values, write_dir=str(folder), **scaling)
    return folder / "r1.hea", values.T


@pytest.mark.parametrize("name", ["a.dm3", "a.DM4", "a.emd"])
def test_microscope_files_give_values_and_pixel_size(tmp_path, image, name):
    if name.endswith("emd"):
        write_emd(tmp_path / name, image)
    else:
        write_dm(tmp_path / name, int(name[-1]), image)
    dataset = read(tmp_path / name)
    assert (dataset.axes, dataset.scale, dataset.units) == ("YX", (0.25, 0.25), ("nm", "nm"))
    assert_array_equal(dataset.data, image)


@pytest.mark.parametrize(
    ("shape", "units", "axes"),
    [
        ((3072,), ["keV"], "X"),
        ((1, 3072), ["", "eV"], "X"),
        ((3072, 1, 1), ["eV", "nm", "nm"], "X"),
        ((6, 512), ["nm", "eV"], "SX"),
        ((12, 16, 16), ["eV", "nm", "nm"], "EYX"),
    ],
)
def test_dm_spectra_keep_their_energy_axis(tmp_path, image, shape, units, axes):
    write_dm(tmp_path / "a.dm3", 3, image.reshape(shape), units=units)
    dataset = read(tmp_path / "a.dm3")
    energy = axes.index("E" if "Y" in axes else "X")
    assert (dataset.axes, dataset.scale[energy], dataset.units[energy][-2:]) == (axes, 0.25, "eV")
    assert_array_equal(dataset.data, image.reshape(shape).squeeze())


def test_a_colour_dm_gives_red_green_and_blue_without_its_padding(tmp_path, image):
    red, green, blue = (image.astype(np.uint32) % step for step in (256, 200, 100))
    write_dm(tmp_path / "a.dm4", 4, red << 16 | green << 8 | blue, data_type=23)
    dataset = read(tmp_path / "a.dm4")
    assert (dataset.axes, dataset.scale) == ("YXC", (0.25, 0.25, 1))
    assert_array_equal(dataset.data, np.dstack([red, green, blue]))


@pytest.mark.parametrize(("data_type", "cause"), [(5, "Fourier transform"), (4, "cannot be read")])
def test_a_sound_dm_of_no_use_is_not_called_damaged(tmp_path, refusal, data_type, cause):
    write_dm(tmp_path / "a.dm3", 3, np.ones((8, 8), np.float32), data_type=data_type)
    assert cause in refusal(tmp_path / "a.dm3")


@pytest.mark.parametrize("version", [8, 11])
def test_velox_gives_the_detectors_frames_and_then_the_maps(tmp_path, image, version):
    frames, transform = np.stack([image, image // 2]), np.ones((1, 8, 8), "f4,f4")
    write_velox(tmp_path / "a.emd", {"Cu": frames[1:], "FFT": transform, "HAADF": frames}, version=version)
    scan, copper = read_parts(tmp_path / "a.emd")
    assert (scan.name, scan.axes, scan.units) == ("a [HAADF]", "TYX", ("s", "nm", "nm"))
    assert_allclose(scan.scale, (0.8, 4, 2))
    assert_array_equal(scan.data, frames)
    assert (copper.name, copper.axes) == ("a [Cu]", "YX")
    assert_array_equal(copper.data, frames[1])


def test_velox_diffraction_is_in_reciprocal_nanometres(tmp_path, image):
    write_velox(tmp_path / "a.emd", {"Ceta": image[None]}, unit="1/m", size=3e7)
    dataset = read(tmp_path / "a.emd")
    assert (dataset.scale, dataset.units) == (pytest.approx((0.06, 0.03)), ("1/nm", "1/nm"))


@pytest.mark.parametrize("write", [write_emd, lambda path, data: write_velox(path, {"HAADF": data[None]})])
def test_a_large_emd_stays_on_disk_and_travels_light(tmp_path, large_image, write):
    write(tmp_path / "a.emd", large_image)
    sent = pickle.dumps(read(tmp_path / "a.emd").data)
    assert len(sent) < 100_000
    assert_array_equal(pickle.loads(sent)[1000:1040, 2000:2030], large_image[1000:1040, 2000:2030])


def test_a_dm_header_that_claims_too_much_is_refused(tmp_path, image, refusal):
    write_dm(tmp_path / "a.dm4", 4, image, shape=(100_000, 100_000))
    assert "truncated" in refusal(tmp_path / "a.dm4")


@pytest.mark.parametrize("upper", [False, True])
def test_wfdb_gives_physical_values_gaps_and_time(record, upper):
    path, values = record
    if upper:
        path = [file.rename(file.with_name(file.name.upper())) for file in (path.with_suffix(".dat"), path)][-1]
    dataset = read(path)
    assert (dataset.axes, dataset.channel_names, dataset.units[1]) == ("CX", ("II", "V5"), "s")
    assert_allclose(dataset.data, values)
    assert dataset.time[500] == 2


@pytest.mark.parametrize("name", ["a.hea", "twice.hea"])
def test_wfdb_channels_keep_their_own_rates(tmp_path, image, refusal, name):
    frames = (image.reshape(-1, 6) % 1000).astype("<i2")
    frames.tofile(tmp_path / "a.dat")
    signals = [f"a.dat {form} 200/mV 16 0 0 0 0 {lead}" for form, lead in [(16, "ABP"), ("16x4", "ECG"), (16, "RESP")]]
    (tmp_path / "a.hea").write_text("\n".join(["a 3 125 512", *signals]))
    (tmp_path / "twice.hea").write_text("twice/2 3 125 1024\na 512\na 512\n")
    slow, quick = read_parts(tmp_path / name)
    values = np.tile(frames / 200, (1 if name == "a.hea" else 2, 1))
    assert (slow.channel_names, slow.scale[-1], slow.time[125]) == (("ABP", "RESP"), 0.008, 1)
    assert (quick.channel_names, quick.scale[-1], quick.time[500]) == (("ECG",), 0.002, 1)
    assert_allclose(slow.data, values[:, [0, 5]].T)
    assert_allclose(quick.data, values[:, 1:5].ravel())
    frames[:400].tofile(tmp_path / "a.dat")
    assert "is truncated, or its header" in refusal(tmp_path / "a.hea")


def test_a_wfdb_record_with_short_or_no_samples_is_refused(record, refusal):
    samples = record[0].with_suffix(".dat")
    samples.write_bytes(samples.read_bytes()[:900])
    assert "truncated" in refusal(record[0])
    samples.unlink()
    assert "r1.dat" in refusal(record[0])
