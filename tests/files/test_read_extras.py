"""The formats whose libraries are optional: DM3, DM4, EMD and WFDB."""

import pickle
import struct
import subprocess
import sys

import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal
from rsciio.emd import file_writer

from napari_rosecdl import read


def write_dm(path, version, data, shape=None):
    """The least that DigitalMicrograph writes for a uint16 image of 0.25 nm pixels. No library writes this format."""

    def counts(*numbers):
        return struct.pack(f">{len(numbers)}{'l' if version == 3 else 'q'}", *numbers)

    def group(members):
        pairs = members.items() if isinstance(members, dict) else [("", member) for member in members]
        return b"\0\1" + counts(len(members)) + b"".join(tag(name, value) for name, value in pairs)

    def tag(name, value):
        if isinstance(value, dict | list):
            kind, body = 20, group(value)
        elif isinstance(value, int | float):
            code, letter = (3, "l") if isinstance(value, int) else (6, "f")
            kind, body = 21, b"%%%%" + counts(1, code) + struct.pack(f"<{letter}", value)
        else:
            raw = value.encode("utf-16-le") if isinstance(value, str) else value.astype("<u2").tobytes()
            kind, body = 21, b"%%%%" + counts(3, 20, 4, len(raw) // 2) + raw
        return struct.pack(">BH", kind, len(name)) + name.encode() + (counts(len(body)) if version == 4 else b"") + body

    calibration = {"Origin": 0.0, "Scale": 0.25, "Units": "nm"}
    image = {
        "Calibrations": {"Brightness": calibration, "Dimension": [calibration] * 2},
        "Data": data,
        "DataType": 10,
        "Dimensions": list(shape or data.shape)[::-1],
    }
    root = group({"ImageList": [{"ImageData": image, "ImageTags": {}, "Name": "HAADF"}], "Thumbnails": []})
    path.write_bytes(struct.pack(">l", version) + counts(len(root)) + struct.pack(">l", 1) + root + bytes(8))


def write_emd(path, data):
    axes = [{"name": name, "offset": 0, "scale": 0.25, "units": "nm", "navigate": False} for name in "yx"]
    metadata = {"General": {"title": "HAADF"}, "Signal": {}}
    file_writer(path, {"data": data, "axes": axes, "metadata": metadata, "original_metadata": {}}, chunks=(32, 32))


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


def test_a_large_emd_stays_on_disk_and_travels_light(tmp_path, large_image):
    write_emd(tmp_path / "a.emd", large_image)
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


def test_a_wfdb_record_with_short_or_no_samples_is_refused(record, refusal):
    samples = record[0].with_suffix(".dat")
    samples.write_bytes(samples.read_bytes()[:900])
    assert "truncated" in refusal(record[0])
    samples.unlink()
    assert "r1.dat" in refusal(record[0])


def test_a_missing_extra_is_named(record):
    code = f"import sys; sys.modules['wfdb'] = None; import napari_rosecdl; napari_rosecdl.read({str(record[0])!r})"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install "napari-rosecdl[wfdb]"' in run.stderr.splitlines()[-1]
