import pickle

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from napari_rosecdl import read
from napari_rosecdl.io.reading import read_parts


@pytest.fixture
def path(tmp_path):
    return tmp_path / "coupe épaisse.TIF"


@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "lzw"}, {"bigtiff": True}, {"byteorder": ">"}, {"tile": (16, 16), "compression": "zlib"}],
    ids=str,
)
def test_values_survive_every_storage(path, image, options):
    tifffile.imwrite(path, image, **options)
    dataset = read(path)
    assert (dataset.axes, dataset.scale, dataset.units, dataset.name) == ("YX", (1, 1), ("", ""), "coupe épaisse")
    assert_array_equal(dataset.data, image)


def test_ome_gives_axes_pixel_size_and_channel_names(path):
    data = np.random.default_rng(0).integers(0, 255, (5, 2, 20, 30), dtype=np.uint8)
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 250, "PhysicalSizeYUnit": "nm", "TimeIncrement": 2.0}
    tifffile.imwrite(path, data, ome=True, metadata={"axes": "TCYX", "Channel": {"Name": ["DAPI", "GFP"]}, **sizes})
    dataset = read(path)
    assert (dataset.axes, dataset.scale, dataset.units) == ("TCYX", (2, 1, 250, 0.5), ("s", "", "nm", "µm"))
    assert dataset.channel_names == ("DAPI", "GFP")
    assert_array_equal(dataset.data, data)


def test_imagej_gives_axes_and_pixel_size(path):
    metadata = {"axes": "TZYX", "unit": "micron", "spacing": 3.0, "finterval": 0.1}
    tifffile.imwrite(path, np.ones((2, 3, 20, 30), np.float32), imagej=True, resolution=(4, 2), metadata=metadata)
    dataset = read(path)
    assert (dataset.axes, dataset.units) == ("TZYX", ("s", "µm", "µm", "µm"))
    assert_allclose(dataset.scale, (0.1, 3, 0.5, 0.25))


@pytest.mark.parametrize(("unit", "expected"), [("INCH", (1, "")), ("CENTIMETER", (2, "µm"))])
def test_only_a_metric_resolution_is_a_calibration(path, image, unit, expected):
    tifffile.imwrite(path, image, resolution=(5000, 5000), resolutionunit=unit)
    assert (read(path).scale[0], read(path).units[0]) == pytest.approx(expected)


def text_tag(code, text):
    return code, "s", 0, text, True


def fei(**sections):
    text = "".join(f"[{name}]\r\n" + fields.replace(" ", "\r\n") + "\r\n\r\n" for name, fields in sections.items())
    return {"extratags": [text_tag(34682, text)]}


def jeol(optics, mode, value, unit):
    """On a camera of 25.4 µm pixels."""
    imaging = f"<ModeString>{mode}</ModeString><SelectorValue>{value}</SelectorValue>"
    imaging += f"<SelectorUnitString>{unit}</SelectorUnitString>"
    report = f"<Eos><EosMode>{optics}</EosMode></Eos><ImageFormingSystem>{imaging}</ImageFormingSystem>"
    report += "<ElectronGun><AccelerationVoltage>200000</AccelerationVoltage></ElectronGun>"
    text = f'<?xml version="1.0"?>\r\n<TemReporter>\x01{report}</TemReporter>'
    return {"description": text, **per_centimetre(1000 / 2.54)}


def per_centimetre(pixels):
    return {"resolution": (pixels, pixels), "resolutionunit": "CENTIMETER"}


MICRO_MANAGER = {"description": "ImageJ=1.51s\nunit=um\n"}
ZEISS = {"extratags": [text_tag(34118, "0\r\n0\r\n0\r\n2.5e-009\r\nAP_PIXEL_SIZE\r\nPixel Size = 2.5 nm\r\n")]}
FEI_XML = '<PixelSize><X unit="m" unitPrefixPower="1">2E-07</X><Y unit="m" unitPrefixPower="1">3E-07</Y></PixelSize>'
GATAN = [text_tag(65003, b"\xb5m"), text_tag(65004, b"\xb5m"), (65009, "d", 1, 0.2, True), (65010, "d", 1, 0.3, True)]
MAKERS = {
    "Micro-Manager": (MICRO_MANAGER | per_centimetre(20_000), 0.5, 0.5, "µm"),
    "Micro-Manager, not calibrated": (MICRO_MANAGER | per_centimetre((2**32 - 1, 1)), 1, 1, ""),
    "Micro-Manager's own tag": ({"extratags": [text_tag(51123, '{"PixelSizeUm": 6.45}')]}, 6.45, 6.45, "µm"),
    "ImageJ with no unit": ({"description": "ImageJ=\nimages=1\n"} | per_centimetre(20_000), 0.5, 0.5, "µm"),
    "ImageJ in centimetres": ({"description": "ImageJ=1.54\nunit=cm\n"} | per_centimetre(4), 0.25, 0.25, "cm"),
    "FEI": (fei(Scan="PixelWidth=5e-009 PixelHeight=6e-009") | per_centimetre(28), 6, 5, "nm"),
    "FEI's camera": (fei(IRBeam="HFW=0.0064 VFW=0.0096", Image="ResolutionX=64 ResolutionY=48"), 200, 100, "µm"),
    "FEI's XML": ({"extratags": [text_tag(34683, FEI_XML)]}, 300, 200, "nm"),
    "FEI with an empty field": (fei(Scan="PixelWidth= PixelHeight="), 1, 1, ""),
    "Zeiss, 64 pixels wide": (ZEISS, 40, 40, "nm"),
    "JEOL": (jeol("eosTEM", "MAG", 10_000, "X"), 2.54, 2.54, "nm"),
    # Electrons of 200 kV have a wavelength of 2.5079 pm.
    "JEOL diffraction": (jeol("eosTEM", "DIFF", 50, "cm"), *[25.4e-6 / 0.5 / 2.5079e-3] * 2, "1/nm"),
    "JEOL scanning": (jeol("eosASID", "MAG", 10_000, "X"), 1, 1, ""),
    "Gatan": ({"extratags": GATAN}, 0.3, 0.2, "µm"),
    "Gatan's numbers in other use": ({"extratags": [(65003, "d", 1, 7.0, True), (65009, "d", 1, 9.0, True)]}, 1, 1, ""),
}


@pytest.mark.parametrize("maker", MAKERS)
def test_a_microscopes_own_tags_give_the_pixel_size(path, image, maker):
    options, height, width, unit = MAKERS[maker]
    tifffile.imwrite(path, image, metadata=None, **options)
    dataset = read(path)
    assert dataset.scale == pytest.approx((height, width), rel=1e-4)
    assert dataset.units == (unit, unit)


def test_the_palette_of_a_zeiss_image_does_not_make_it_a_colour_image(path, image):
    colours = np.tile(np.arange(256, dtype=np.uint16) * 257, (3, 1))
    colours[0, 9] = 65535
    tifffile.imwrite(path, image.astype(np.uint8), photometric="palette", colormap=colours, **ZEISS)
    assert_array_equal(read(path).data, image.astype(np.uint8))


def test_an_array_saved_with_two_channels_last_keeps_them(path, image):
    tifffile.imwrite(path, np.dstack([image, image // 2]))
    assert read(path).axes == "YXC"
    assert_array_equal(read(path).data[..., 1], image // 2)


@pytest.mark.parametrize("metadata", [{}, None])
def test_frames_written_one_by_one_are_a_stack(path, image, metadata):
    with tifffile.TiffWriter(path) as writer:
        for frame in range(3):
            writer.write(image + frame, metadata=metadata)
    dataset = read(path)
    assert dataset.axes == "SYX"
    assert_array_equal(dataset.data, [image, image + 1, image + 2])


def test_each_ome_image_is_a_part_with_its_own_pixel_size(path, image):
    with tifffile.TiffWriter(path, ome=True) as writer:
        for size in (1.5, 2.5):
            writer.write(image, metadata={"PhysicalSizeX": size})
    assert [part.scale[-1] for part in read_parts(path)] == [1.5, 2.5]


def test_a_pyramid_gives_the_finest_level_and_lists_the_rest(path, image):
    with tifffile.TiffWriter(path, ome=True) as writer:
        writer.write(image, subifds=1, tile=(16, 16))
        writer.write(image[::2, ::2], subfiletype=1, tile=(16, 16), compression="lzw")
    dataset = read(path)
    assert not isinstance(dataset.data, np.ndarray)
    assert_array_equal(dataset.data, image)
    assert_array_equal(dataset.levels[0], image[::2, ::2])


def test_a_palette_is_looked_up(path):
    colours = np.random.default_rng(0).integers(0, 256, (3, 256), dtype=np.uint16)
    indices = np.arange(600).reshape(20, 30).astype(np.uint8)
    tifffile.imwrite(path, indices, photometric="palette", colormap=colours * 257)
    assert read(path).axes == "YXC"
    assert_array_equal(read(path).data, colours.T[indices])


def test_four_stains_are_not_taken_for_rgba(path):
    data = np.random.default_rng(0).integers(0, 255, (20, 30, 4), dtype=np.uint8)
    tifffile.imwrite(path, data, photometric="minisblack", planarconfig="contig", metadata=None)
    assert read(path).axes == "CYX"
    assert_array_equal(read(path).data, data.transpose(2, 0, 1))


def test_transparent_grey_pixels_become_nan(path, image):
    alpha = np.where(image % 5 == 0, 0, 65535).astype(np.uint16)
    tifffile.imwrite(path, np.dstack([image, alpha]), photometric="minisblack", extrasamples=["unassalpha"])
    assert read(path).axes == "YX"
    assert_array_equal(read(path).data, np.where(alpha, image, np.nan))


@pytest.mark.parametrize("options", [{}, {"tile": (256, 256), "compression": "zstd", "predictor": True}], ids=str)
def test_a_large_image_stays_on_disk_and_travels_light(path, large_image, peak_bytes, options):
    tifffile.imwrite(path, large_image, **options)
    sent = pickle.dumps(read(path).data)
    assert len(sent) < 100_000
    window, peak = peak_bytes(lambda: np.asarray(read(path).data[1030:1070, 2000:2030]))
    assert_array_equal(window, large_image[1030:1070, 2000:2030])
    assert peak < large_image.nbytes / 2


def test_half_a_stack_is_not_passed_off_as_the_whole(path, image, refusal):
    with tifffile.TiffWriter(path) as writer:
        for _ in range(6):
            writer.write(image, metadata=None, contiguous=False)
    with tifffile.TiffFile(path) as tiff:
        fourth_page = tiff.pages[3].offset
    path.write_bytes(path.read_bytes()[:fourth_page])
    assert "truncated" in refusal(path)


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize("tags", [("ImageWidth", "ImageLength"), ("ImageWidth", "ImageLength", "RowsPerStrip")])
def test_a_header_that_claims_too_much_is_refused(path, image, refusal, compression, tags):
    tifffile.imwrite(path, image, compression=compression, metadata=None)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for name in tags:
            tiff.pages[0].tags[name].overwrite(200_000)
    message = refusal(path)
    assert "header" in message or "limit" in message


@pytest.mark.parametrize("layout", [{"tile": (512, 512)}, {"rowsperstrip": 77}], ids=str)
def test_a_large_compressed_image_reads_to_its_ragged_edge(path, large_image, layout):
    tifffile.imwrite(path, large_image, compression="zstd", **layout)
    assert_array_equal(read(path).data[-150:, -250:].compute(), large_image[-150:, -250:])
