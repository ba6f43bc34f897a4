"""Missing pixels and blank margins raise no events, and neither do their rims."""

import dask.array as da
import numpy as np
import pytest
from astropy.io import fits
from PIL import Image
from scipy import ndimage

from napari_rosecdl import detect, read
from napari_rosecdl.samples import heartbeats_scene, lattice, letters

NEAR = 16


@pytest.fixture(scope="module")
def holes(page):
    """A disc, a dead column, a band and scattered pixels, all clear of the Zs."""
    y, x = np.indices(page.data.shape)
    missing = (np.hypot(y - 200, x - 300) < 60) | (x == 97) | (abs(y - 420) < 9)
    missing |= np.random.default_rng(0).random(page.data.shape) < 1e-4
    for z_y, z_x in page.positions:
        missing &= np.hypot(y - z_y, x - z_x) > 48
    return missing


def through_png(data, missing, mode, folder):
    grey = np.where(missing, 255, data.clip(0, 1) * 255).astype(np.uint8)
    Image.fromarray(np.dstack([grey, np.where(missing, 0, 255).astype(np.uint8)])).convert(mode).save(folder / "a.png")
    return read(folder / "a.png").data


def through_fits(data, missing, folder):
    hdu = fits.PrimaryHDU(np.where(missing, -32768, data * 1000).astype(np.int16))
    hdu.header["BLANK"] = -32768
    hdu.writeto(folder / "a.fits")
    return read(folder / "a.fits").data


WAYS = {
    "NaN": lambda data, missing, _: np.where(missing, np.nan, data),
    "infinite": lambda data, missing, _: np.where(missing, np.copysign(np.inf, data - 0.05), data),
    "masked": lambda data, missing, _: np.ma.array(np.where(missing, 1e6, data), mask=missing),
    "masked dask": lambda data, missing, _: da.ma.masked_array(da.from_array(np.where(missing, 1e6, data)), missing),
    "RGBA": lambda data, missing, folder: through_png(data, missing, "RGBA", folder),
    "grey and alpha": lambda data, missing, folder: through_png(data, missing, "LA", folder),
    "BLANK": through_fits,
}


@pytest.mark.parametrize("way", WAYS)
def test_only_the_rare_letters_are_found_among_holes(page, holes, distances, tmp_path, way):
    result = detect(WAYS[way](page.data, holes, tmp_path))
    assert np.isfinite(result.model.atoms_).all()
    assert len(result.detections) == len(page.positions)
    assert distances(result.detections, page.positions).max() < NEAR
    assert not np.asarray(result.mask)[holes].any()


@pytest.mark.parametrize("fill", [0.0, 1.0, np.nan])
@pytest.mark.parametrize("scene", [letters, lattice])
def test_the_margin_of_a_rotated_image_raises_no_event(scene, fill):
    rotated = ndimage.rotate(scene(450, n_rare=0), 17, order=1, cval=fill)
    assert len(detect(rotated).detections) == 0


def test_the_margin_of_a_stitched_image_hides_no_event_and_adds_none(page, distances):
    canvas = np.zeros((620, 900), np.float32)
    canvas[:512, :512] = page.data
    canvas[220:, 500:] = letters(400, seed=7, n_rare=0)
    events = detect(canvas).detections
    assert len(events) == len(page.positions)
    assert distances(events, page.positions).max() < NEAR


def test_gaps_in_a_signal_raise_no_event():
    beats = heartbeats_scene(30_000, n_rare=3)
    signal, odd = beats.data.copy(), beats.positions[:, 0]
    for start, length in zip(range(1000, 29_000, 3100), [1, 40, 900] * 4, strict=False):
        if np.abs(odd - start).min() > 1500:
            signal[start : start + length] = np.nan
    events = detect(signal).detections
    assert len(events) == len(odd)
    assert np.abs(np.sort(events["x"]) - np.sort(odd)).max() < 100


@pytest.mark.filterwarnings("ignore::napari_rosecdl.RoseCDLWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("ending", ["png", "jpg"])
@pytest.mark.parametrize("seed", range(4))
def test_neither_level_of_a_two_level_image_is_a_margin(seed, ending, tmp_path):
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[:300, :300]
    plate = np.hypot(y - 299, x - 299) < rng.uniform(80, 150)
    pad = np.hypot(y - rng.uniform(30, 90), x - rng.uniform(30, 90)) < 15
    Image.fromarray((plate | pad) == seed % 2).convert("L").save(tmp_path / f"a.{ending}")
    result = detect(read(tmp_path / f"a.{ending}").data)
    assert np.isfinite(result.score).all()
    assert 0 <= result.confidence <= 1
    assert np.isfinite(result.closeup((290, 290), 8)[0]).all()


def test_a_png_that_is_mostly_transparent_hides_its_colours(page, tmp_path):
    hidden = np.indices(page.data.shape)[1] > 200
    grey = np.where(hidden, np.random.default_rng(0).random(hidden.shape), page.data.clip(0, 1))
    Image.fromarray((255 * np.dstack([grey, grey, grey, ~hidden])).astype(np.uint8)).save(tmp_path / "a.png")
    result = detect(read(tmp_path / "a.png").data)
    assert result.model.atoms_.shape[1] == 3
    assert not result.score[hidden].any()
