"""On a sky, the mask and the repair take out what hit the detector, and leave the light of real sources."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from numpy.testing import assert_array_equal
from scipy import ndimage

from napari_rosecdl import Dataset, Review, RoseCDLError, detect, export, load_review, read, samples, save_review
from napari_rosecdl.io.readers import lazy

pytestmark = pytest.mark.filterwarnings("ignore::napari_rosecdl.RoseCDLWarning")


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def review_of(name):
    dataset = read(name)
    return Review(detect(dataset.data, dataset.axes), dataset)


def cleaned(review, **options):
    """Where the masked file masks, and where the repaired one differs from the data."""
    export(review, "masked.fits", **options)
    export(review, "repaired.fits", repaired=True, **options)
    return CCDData.read("masked.fits").mask, fits.getdata("repaired.fits") != np.asarray(review.dataset.data)


def three_stars():
    light = np.zeros((300, 300))
    light[[60, 150, 240], [200, 70, 180]] = 9000, 20_000, 4000
    return np.random.default_rng(0).poisson(300 + ndimage.gaussian_filter(light, 1.3)).astype("f4")


def spectrum(seed):
    """Of a long slit: curved sky lines, and an object with emission lines."""
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[:160, :600]
    sky = np.exp(-(((x + 2e-4 * (y - 80) ** 2)[..., None] - rng.uniform(0, 600, 30)) ** 2) / 4.5) @ 10 ** rng.uniform(
        2, 3.5, 30
    )
    lines = np.exp(-((x[..., None] - [140, 330, 480]) ** 2) / 6) @ [800, 4000, 2000]
    return rng.poisson(60 + sky + np.exp(-((y - 80 - x / 250) ** 2) / 10) * (150 + lines)).astype("f4")


@pytest.mark.parametrize("frame", [three_stars(), *map(spectrum, range(3))], ids=["stars", "a", "b", "c"])
def test_a_sky_without_hits_comes_out_as_it_went_in(frame):
    fits.writeto("a.fits", frame)
    review = review_of("a.fits")
    assert len(review.events)
    assert not np.any(cleaned(review))


def test_an_event_goes_if_it_is_accepted_or_its_cue_is_named():
    fits.writeto("a.fits", three_stars())
    review = review_of("a.fits")
    places = tuple(review.events[["y", "x"]].to_numpy().T)
    for cues in ("all", set(review.events["cue"])):
        assert all(where[places].all() for where in cleaned(review, cues=cues))
    review.judge(1, "accepted")
    assert [where[places].tolist() for where in cleaned(review)] == [[False, True, False]] * 2
    with pytest.raises(RoseCDLError, match="no cue 'hits'"):
        export(review, "masked.fits", cues=["hits"])


@pytest.fixture(scope="module")
def with_galaxy():
    y, x = np.indices((300, 300))
    frame = samples.stars(300, n_rare=6) + 4e5 * np.exp(-(np.hypot(y - 150, (x - 150) / 3) ** 2) / 40)
    return detect(frame)


def test_a_sky_that_has_no_file_is_known_by_its_looks(with_galaxy):
    hits = with_galaxy.detections.query("cue == 'hit'")
    others = with_galaxy.detections.drop(hits.index)
    assert (len(hits) > 0, len(others) > 0) == (True, True)
    dataset = Dataset(with_galaxy.data, "YX", (1, 1), ("", ""))
    for changed in (with_galaxy.repair() != dataset.data, *cleaned(Review(with_galaxy, dataset))):
        assert changed[hits["y"], hits["x"]].all()
        assert not changed[others["y"], others["x"]].any()
    assert_array_equal(detect(three_stars()).repair(), three_stars())


@pytest.mark.parametrize("seed", range(2))
def test_a_spectrum_that_has_no_header_keeps_its_lines(seed):
    tifffile.imwrite("a.tif", frame := spectrum(seed))
    review = review_of("a.tif")
    assert len(review.events)
    assert not np.any(cleaned(review))
    assert_array_equal(review.result.repair(), frame)


def test_a_page_is_no_sky_however_faint_its_noise():
    page = samples.letters(400, n_rare=3)
    result = detect(np.where(page > 0.15, page, 0) + np.random.default_rng(0).normal(0, 0.002, page.shape))
    assert result.mask.any()
    assert_array_equal(result.repair(), result.repair(result.mask))


def test_every_event_of_a_specimen_goes_even_if_its_spots_pass_for_stars(with_galaxy):
    tifffile.imwrite("a.tif", samples.lattice(200, n_rare=4))
    spots = Dataset(with_galaxy.data, "YX", (0.1, 0.1), ("µm", "µm"))
    for review in (review_of("a.tif"), Review(with_galaxy, spots)):
        assert review.result.mask.any()
        assert_array_equal(cleaned(review)[0], review.result.mask)


@pytest.mark.parametrize("way", ["in memory", "lazy", "saved", "saved without data"])
def test_the_sources_mask_and_uncertainty_are_kept_and_the_hits_added(night, night_result, monkeypatch, tmp_path, way):
    monkeypatch.setattr(lazy, "EAGER_BYTES", 1000 if way == "lazy" else 10**9)
    bad, error = np.indices(night.data.shape)[1] == 17, StdDevUncertainty(np.sqrt(night.data))
    CCDData(night.data, unit="adu", mask=bad, uncertainty=error).write("a.fits")
    review = Review(night_result, read("a.fits"))
    if way.startswith("saved"):
        save_review(review, "a.rosecdl", with_data=way == "saved")
        (tmp_path / "a.fits").rename("gone.fits" if way == "saved" else "a.fits")
        review = load_review("a.rosecdl")
    cleaned(review)
    for name in ("masked.fits", "repaired.fits"):
        frame = CCDData.read(name)
        assert_array_equal(frame.mask, bad | night_result.mask)
        assert isinstance(frame.uncertainty, StdDevUncertainty)
        assert_array_equal(frame.uncertainty.array, error.array)


@pytest.mark.parametrize(("telescope", "flag"), [("HST", 4096), ("JWST", 1)])
def test_quality_flags_keep_their_bits_and_gain_one(night, night_result, telescope, flag):
    quality = np.random.default_rng(0).choice(np.array([0, 4, 32_768], "u2"), night.data.shape)
    named = {"SCI": night.data, "ERR": night.data / 7, "DQ": quality}
    chips = [fits.ImageHDU(values, name=name) for name, values in named.items()]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header({"TELESCOP": telescope})), *chips]).writeto("a.fits")
    assert_array_equal(cleaned(Review(night_result, read("a.fits")))[0], night_result.mask)
    for name in ("masked.fits", "repaired.fits"):
        assert_array_equal(fits.getdata(name, "DQ"), quality | flag * night_result.mask)
        assert_array_equal(fits.getdata(name, "ERR"), named["ERR"])
