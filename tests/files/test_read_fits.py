import gzip
import pickle

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from napari_rosecdl import RoseCDLError, RoseCDLWarning, read
from napari_rosecdl.io.reading import read_parts


def sky_header(ra=150.0):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], [ra, 2.0], [11, 21]
    wcs.wcs.cdelt = [-1 / 3600, 2 / 3600]
    return wcs.to_header()


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"])
@pytest.mark.parametrize("name", ["a.fits", "Étoile filante.FIT", "a.fits.gz"])
def test_values_and_row_order_survive(tmp_path, dtype, name):
    data = np.random.default_rng(0).integers(-(2**40), 2**40, (20, 30)).astype(dtype)
    fits.writeto(tmp_path / name, data)
    dataset = read(tmp_path / name)
    assert dataset.axes == "YX"
    assert dataset.data.dtype.isnative
    assert_array_equal(dataset.data, data)


@pytest.mark.parametrize(("gain", "zero"), [(0.5, 100), (1, 32768), (1, 0)])
@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_scaled_integers_become_physical_and_blank_becomes_nan(tmp_path, kind, gain, zero):
    stored = np.arange(-300, 300, dtype=np.int16).reshape(20, 30)
    hdu = kind(stored)
    hdu.header.update(BSCALE=gain, BZERO=zero, BLANK=-299)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(tmp_path / "a.fits")
    expected = np.where(stored == -299, np.nan, stored * float(gain) + zero)
    assert_allclose(read(tmp_path / "a.fits").data, expected)


def test_tile_compressed_unsigned_image_keeps_its_values_and_wcs(tmp_path, image):
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(image, sky_header())]).writeto(tmp_path / "a.fits.fz")
    dataset = read(tmp_path / "a.fits.fz")
    assert_array_equal(dataset.data, image)
    assert dataset.name == "a"
    assert_allclose(dataset.wcs.pixel_to_world_values(10, 20), (150, 2))
    assert_allclose(dataset.scale, (2, 1))
    assert dataset.units == ("arcsec", "arcsec")


def test_each_science_extension_is_a_part_with_its_own_wcs(tmp_path, image):
    hdus = [fits.PrimaryHDU(), fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1.0])])]
    for chip in (1, 2):
        hdus += [fits.ImageHDU(image * 0, name="ERR", ver=chip), fits.ImageHDU(image * 0, name="DQ", ver=chip)]
        hdus.append(fits.ImageHDU(image[chip:], sky_header(ra=chip), name="SCI", ver=chip))
    fits.HDUList(hdus).writeto(tmp_path / "a.fits")
    assert [part.name for part in read_parts(tmp_path / "a.fits")] == ["a [SCI,1]", "a [SCI,2]"]
    assert_array_equal(read(tmp_path / "a.fits").data, image[1:])
    second = read(tmp_path / "a.fits", part=1)
    assert_array_equal(second.data, image[2:])
    assert_allclose(second.wcs.pixel_to_world_values(10, 20), (2, 2))
    with pytest.raises(RoseCDLError, match="part from 0 to 1"):
        read(tmp_path / "a.fits", part=2)


def test_a_cube_of_three_planes_is_a_stack_without_its_degenerate_axis(tmp_path):
    cube = np.random.default_rng(0).random((1, 3, 20, 30))
    header = sky_header()
    header.update(WCSAXES=4, CTYPE3="FREQ", CDELT3=-5.0, CUNIT3="Hz", CTYPE4="STOKES")
    fits.writeto(tmp_path / "a.fits", cube, header)
    dataset = read(tmp_path / "a.fits")
    assert (dataset.axes, dataset.scale[0], dataset.units[0]) == ("ZYX", 5, "Hz")
    assert_array_equal(dataset.data, cube[0])
    assert_allclose(dataset.wcs.pixel_to_world_values(10, 20), (150, 2))


@pytest.mark.parametrize(
    ("cards", "axes"),
    [({"CTYPE3": "RGB"}, "CYX"), ({"COLORSPC": "RGB"}, "CYX"), ({"PROGRAM": "Siril 1.2"}, "CYX"), ({}, "ZYX")],
)
def test_three_planes_are_colours_where_the_header_says_so(tmp_path, image, cards, axes):
    header = sky_header()
    header.update(cards, WCSAXES=3)
    fits.writeto(tmp_path / "a.fits", np.stack([image] * 3), header)
    dataset = read(tmp_path / "a.fits")
    assert dataset.axes == axes
    assert_allclose(dataset.wcs.pixel_to_world_values(10, 20), (150, 2))


def test_colours_may_be_the_first_fits_axis(tmp_path, image):
    fits.writeto(tmp_path / "a.fits", np.dstack([image] * 3))
    assert read(tmp_path / "a.fits").axes == "YXC"


@pytest.mark.parametrize("blank", [0, 7, np.nan])
def test_blank_extensions_are_passed_over_and_the_others_keep_their_numbers(tmp_path, image, blank):
    chips = [fits.ImageHDU(data) for data in (np.full(image.shape, blank), image) * 2]
    fits.HDUList([fits.PrimaryHDU(np.zeros((1, 1))), *chips]).writeto(tmp_path / "a.fits")
    assert [part.part for part in read_parts(tmp_path / "a.fits")] == [1, 3]
    assert_array_equal(read(tmp_path / "a.fits").data, image)
    assert_array_equal(read(tmp_path / "a.fits", part=2).data, blank)


def test_a_large_extension_with_one_lit_pixel_is_not_blank(tmp_path):
    dark, lit = np.zeros((2, 1500, 1500))
    lit[-1, -1] = 1
    fits.HDUList([fits.PrimaryHDU(dark), fits.ImageHDU(lit)]).writeto(tmp_path / "a.fits")
    assert [part.part for part in read_parts(tmp_path / "a.fits")] == [1]


def test_a_broken_wcs_costs_only_the_coordinates(tmp_path, image):
    header = sky_header()
    header["CTYPE2"] = "GLAT-XYZ"
    fits.writeto(tmp_path / "a.fits", image, header)
    with pytest.warns(RoseCDLWarning, match="no RA and Dec"):
        dataset = read(tmp_path / "a.fits")
    assert dataset.wcs is None
    assert_array_equal(dataset.data, image)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_a_large_scaled_image_stays_on_disk_and_travels_light(tmp_path, large_image, peak_bytes, kind):
    hdu = kind(large_image)
    hdu.header.update(BSCALE=2, BZERO=1)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(tmp_path / "a.fits")
    sent = pickle.dumps(read(tmp_path / "a.fits").data)
    assert len(sent) < 100_000
    window, peak = peak_bytes(lambda: np.asarray(read(tmp_path / "a.fits").data[1030:1070, 2000:2030]))
    assert_array_equal(window, large_image[1030:1070, 2000:2030] * 2 + 1)
    assert peak < large_image.size * window.itemsize / 2


@pytest.mark.parametrize("blocks", [3.1, 4.5])
def test_a_file_cut_in_a_later_extension_is_refused(tmp_path, refusal, blocks):
    data = np.ones((40, 72), np.int16)
    hdus = [fits.PrimaryHDU(data), fits.ImageHDU(data, name="ERR"), fits.ImageHDU(data)]
    fits.HDUList(hdus).writeto(tmp_path / "a.fits")
    (tmp_path / "a.fits").write_bytes((tmp_path / "a.fits").read_bytes()[: int(blocks * 2880)])
    assert "truncated" in refusal(tmp_path / "a.fits")


def test_a_file_of_tables_is_refused(tmp_path, refusal):
    fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1.0])]).writeto(tmp_path / "a.fits")
    assert "no image" in refusal(tmp_path / "a.fits")


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
@pytest.mark.parametrize("side", [30_000, 2_000_000_000])
def test_a_header_that_claims_too_much_is_refused(tmp_path, refusal, name, side):
    header = fits.PrimaryHDU(np.zeros((2, 2))).header
    header.update(NAXIS1=side, NAXIS2=side)
    content = header.tostring().encode() + bytes(2880)
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    assert "truncated" in refusal(tmp_path / name)


@pytest.mark.parametrize("primary", [None, np.eye(4)], ids=["empty", "with an image"])
def test_an_extension_inherits_its_frame_of_reference(tmp_path, primary):
    frame, own = fits.Header({"RADESYS": "FK4", "EQUINOX": 1950.0}), sky_header()
    del own["RADESYS"]
    images = [fits.ImageHDU(np.eye(20), own + fits.Header({"INHERIT": inherits})) for inherits in (True, False)]
    fits.HDUList([fits.PrimaryHDU(primary, frame), *images]).writeto(tmp_path / "a.fits")
    assert [part.wcs.wcs.radesys for part in read_parts(tmp_path / "a.fits")[-2:]] == ["FK4", "ICRS"]


@pytest.mark.parametrize(("ending", "shift"), [("", 0), ("-SIP", 1)])
def test_sip_terms_count_only_where_the_axes_say_so(tmp_path, ending, shift):
    header = sky_header()
    header.update(A_ORDER=2, B_ORDER=2, A_2_0=1e-4, CTYPE1=f"RA---TAN{ending}", CTYPE2=f"DEC--TAN{ending}")
    fits.writeto(tmp_path / "a.fits", np.eye(200), header)
    expected = WCS(sky_header()).pixel_to_world_values(110 + shift, 50)
    assert_allclose(read(tmp_path / "a.fits").wcs.pixel_to_world_values(110, 50), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("order", ["SESE", "SSEE", "numberless"])
def test_each_image_has_its_own_companions(tmp_path, order):
    hdus = [fits.ImageHDU(np.eye(20) * n, name=name, ver=n) for n in (1, 2) for name in ("SCI", "ERR")]
    if order == "numberless":
        hdus = [fits.ImageHDU(hdu.data, name=hdu.name) for hdu in hdus]
    hdus = hdus[::2] + hdus[1::2] if order == "SSEE" else hdus
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "a.fits")
    assert [[own.data.max() for own in part.companions] for part in read_parts(tmp_path / "a.fits")] == [[1], [2]]
