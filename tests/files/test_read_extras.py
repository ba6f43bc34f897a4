"""The formats whose libraries are optional: DM3, DM4, EMD and WFDB."""

import json
import pickle
import struct
import subprocess
import sys

import h5py
import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal
from rsciio.emd import file_writer

from napari_rosecdl import read
from napari_rosecdl.io.reading import read_parts


def write_dm(path, version, data, shape=None, units=("nm", "nm"), data_type=10):
    """The least that DigitalMicrograph writes, by default for uint16, with steps of 0.25. No library writes it."""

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
            array = np.frombuffer(value.encode("utf-16-le"), "<u2") if isinstance(value, str) else value
            code = {"uint16": 4, "uint32": 5, "float32": 6}[array.dtype.name]
            kind, body = 21, b"%%%%" + counts(3, 20, code, array.size) + array.tobytes()
        return struct.pack(">BH", kind, len(name)) + name.encode() + (counts(len(body)) if version == 4 else b"") + body

    calibration = {"Origin": 0.0, "Scale": 0.25, "Units": "nm"}
    image = {
        "Calibrations": {
            "Brightness": calibration,
            "Dimension": [calibration | {"Units": unit} for unit in units[::-1]],
        },
        "Data": data,
        "DataType": data_type,
        "Dimensions": list(shape or data.shape)[::-1],
    }
    root = group({"ImageList": [{"ImageData": image, "ImageTags": {}, "Name": "HAADF"}], "Thumbnails": []})
    path.write_bytes(struct.pack(">l", version) + counts(len(root)) + struct.pack(">l", 1) + root + bytes(8))


def write_emd(path, data):
    axes = [{"name": name, "offset": 0, "scale": 0.25, "units": "nm", "navigate": False} for name in "yx"]
    metadata = {"General": {"title": "HAADF"}, "Signal": {}}
    file_writer(path, {"data": data, "axes": axes, "metadata": metadata, "original_metadata": {}}, chunks=(32, 32))


def write_velox(path, images, *, version=11, unit="m", size=2e-9):
    """`images` are `(frames, y, x)` by title. That titled HAADF comes from a detector, and the others from spectra."""

    def store(name, fields):
        file.create_dataset(name, data=[json.dumps(fields)], dtype=h5py.string_dtype())

    with h5py.File(path, "w") as file:
        store("Version", {"format": "Velox", "version": str(version)})
        file.create_group("Data/SpectrumImage")
        for number, (title, frames) in enumerate(images.items()):
            group = file.create_group(f"/Data/Image/{number}")
            group.create_dataset("Data", data=np.moveaxis(frames, 0, -1), chunks=(*frames.shape[1:], 1))
            result = {"PixelSize": {"width": str(size), "height": str(2 * size)}, "PixelUnitX": unit}
            result |= {"DetectorIndex": "0"} if title == "HAADF" else {}
            text = json.dumps({"BinaryResult": result, "Scan": {"FrameTime": "0.8"}}).encode()
            group["Metadata"] = np.frombuffer(text.ljust(999, b"\0"), np.uint8)[:, None]
            if version < 11:
                store(
                    f"Presentation/Displays/ImageDisplay/{number}",
                    {"dataPath": group.name, "display": {"label": title}},
                )
            else:
                store(f"Displays/ImageDisplay/{number}", {"data": f"/SharedProperties/{number}", "title": title})
                store(f"SharedProperties/{number}", {"dataPath": group.name})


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


def test_a_missing_extra_is_named(record):
    code = f"import sys; sys.modules['wfdb'] = None; import napari_rosecdl; napari_rosecdl.read({str(record[0])!r})"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install "napari-rosecdl[wfdb]"' in run.stderr.splitlines()[-1]
