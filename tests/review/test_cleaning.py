"""On a sky, the mask and the repair take out what hit the detector, and leave the light of real sources."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from numpy.testing import assert_array_equal
from scipy import ndimage

from napari_rosecdl import Review, RoseCDLError, detect, export, load_review, read, samples, save_review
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


def test_a_galaxy_keeps_its_core_and_loses_the_hit_on_it():
    y, x = np.indices((300, 300))
    frame = samples.stars(300, n_rare=6) + 4e4 * np.exp(-(np.hypot(y - 150, (x - 150) / 1.5) ** 2) / 40)
    frame[143, 162] += 3e4
    result = detect(frame)
    hits = result.detections.query("cue == 'hit'")
    assert result.mask[150, 150]
    fits.writeto("a.fits", frame)
    for changed in (result.repair() != frame, *cleaned(Review(result, read("a.fits")))):
        assert changed[hits["y"], hits["x"]].all()
        assert (changed[143, 162], changed[146:155, 146:155].any()) == (True, False)


def test_every_event_of_a_specimen_goes_even_if_its_spots_pass_for_stars(night, night_result):
    tifffile.imwrite("a.tif", samples.lattice(200, n_rare=4))
    lattice = review_of("a.tif")
    assert_array_equal(cleaned(lattice)[0], lattice.result.mask)
    weak = night_result.with_threshold(4)
    spots = replace(read("a.tif"), data=night.data, scale=(0.1, 0.1), units=("µm", "µm"))
    assert_array_equal(cleaned(Review(weak, spots))[0], weak.mask)
    assert cleaned(Review(weak, replace(spots, units=("", ""))))[0].sum() < weak.mask.sum()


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
