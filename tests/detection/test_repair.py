"""Repair, judged against the same frame without its hits."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.special import erf

from napari_rosecdl import RoseCDLError, detect, samples

SIDE, N_HIT = 288, 24


def struck_field(seed, sigma, galaxy=0):
    """Stars anywhere within a pixel. Hits of 1 to 3 pixels lie in turn on the core and on the flank of the first."""
    rng = np.random.default_rng(seed)
    places = rng.permutation(np.mgrid[14 : SIDE - 10 : 22, 14 : SIDE - 10 : 22].reshape(2, -1).T)
    places = places + rng.uniform(-3, 3, places.shape)
    flux = 10_000 * 15 ** rng.random(len(places))
    down, across = (np.diff(erf((np.arange(SIDE + 1) - 0.5 - at[:, None]) / sigma / 2**0.5)) / 2 for at in places.T)
    y, x = np.indices((SIDE, SIDE))
    light = 200 + (down.T * flux) @ across + galaxy * np.exp(-np.hypot(y - 135, (x - 157) / 1.6) / 30)
    clean, hits = rng.poisson(light).astype(np.float32), np.zeros((SIDE, SIDE), bool)
    for n, place in enumerate(places[:N_HIT]):
        aside, way = (np.array([np.sin(angle), np.cos(angle)]) for angle in rng.uniform(0, 2 * np.pi, 2))
        path = place + n % 2 * 1.3 * sigma * aside + np.arange(rng.integers(1, 4))[:, None] * way
        hits[tuple(np.rint(path).astype(int).T)] = True
    apertures = [np.hypot(y - place[0], x - place[1]) < 7 for place in places]
    return clean + hits * np.float32(20_000), clean, light, hits, apertures, flux


@pytest.fixture(scope="module")
def field():
    data, clean, _, hits, *_ = struck_field(0, 1.5)
    return data, clean, hits, detect(data).model


@pytest.mark.parametrize(("seed", "sigma", "galaxy"), [(0, 1.9, 0), (1, 0.8, 0), (2, 1.2, 3000), (3, 0.8, 3000)])
def test_a_struck_star_keeps_its_flux_and_the_others_every_bit(seed, sigma, galaxy):
    data, clean, _, hits, apertures, flux = struck_field(seed, sigma, galaxy)
    repaired = detect(data).repair(hits)
    errors = np.array([(repaired - clean)[aperture].sum() for aperture in apertures]) / flux
    assert np.abs(errors[:N_HIT]).max() < 0.05
    assert not errors[N_HIT:].any()
    assert repaired[~hits].tobytes() == data[~hits].tobytes()


@pytest.mark.parametrize(("seed", "sigma"), [(0, 0.6), (2, 0.6), (3, 0.6), (1, 0.5), (2, 0.5)])
def test_a_hit_on_a_narrow_star_is_marked_and_the_star_is_spared(seed, sigma):
    data, clean, _, hits, apertures, flux = struck_field(seed, sigma)
    result = detect(data)
    assert result.mask[hits].all()
    assert (result.mask & ~hits).sum() < hits.sum() / 10
    change = result.repair() - clean
    errors = np.array([change[aperture].sum() for aperture in apertures[:N_HIT]]) / flux[:N_HIT]
    assert np.abs(errors).max() < 0.05


@pytest.mark.parametrize("sigma", [0.8, 1.9])
def test_bright_stars_that_the_edge_cuts_are_no_hits(sigma):
    assert detect(struck_field(0, sigma)[1][14:-10, 14:-10]).detections.empty


def test_a_galaxy_shows_through_hits_and_a_trail(field):
    _, clean, light, _, apertures, _ = struck_field(0, 1.5, 3000)
    mask = np.random.default_rng(0).random(clean.shape) < 0.01
    mask[133:138] = True  # across the nucleus
    repaired = field[-1].detect(clean + mask * np.float32(5000)).repair(mask)
    on_galaxy = mask & (light > 1000) & ~np.any(apertures, axis=0)
    assert on_galaxy.sum() > 300
    assert np.abs(repaired - light)[on_galaxy].mean() < 1.5 * np.abs(clean - light)[on_galaxy].mean()


def test_the_wings_of_a_trail_do_not_become_a_row_of_stars(field):
    sky = np.random.default_rng(0).normal(200, 15, (120, SIDE))
    y, x = np.indices(sky.shape)
    trail = 2000 * np.exp(-0.5 * ((y - 20 - 0.3 * x) / 2) ** 2)
    clean, mask = np.vstack([sky, field[1][:120]]), np.vstack([trail > 20, 0 * sky > 0])
    repaired = field[-1].detect(clean + np.vstack([trail, 0 * sky])).repair(mask)
    assert abs(repaired[mask].mean() - 200) < 5
    assert repaired[mask].max() < 200 + 3 * 15


def test_dark_print_is_repaired_as_light_print_is():
    page = samples.letters(side=400)
    mask = np.random.default_rng(0).random(page.shape) < 0.01
    for data in (page, 1 - page):
        assert np.abs(detect(data).repair(mask) - data)[mask].mean() < 0.05 * np.ptp(page)


def test_by_default_the_detections_go_and_the_data_stays():
    scene = samples.stars_scene(256, n_rare=4)
    data = scene.data.copy()
    result = detect(data)
    repaired = result.repair()
    assert_array_equal(data, scene.data)
    assert_array_equal(repaired[~result.mask], data[~result.mask])
    assert np.median((data - repaired)[tuple(scene.positions.T)]) > 400


def test_lazy_data_is_read_only_where_asked_and_repaired_as_in_memory(field):
    data, _, hits, model = field
    wide, mask = (np.tile(np.stack([array[:70], array[100:170]]), (1, 1, 6)) for array in (data, hits))
    mask[:, 50:53, 800:930] = True  # across the seam of two tiles
    read = []
    lazy = da.from_array(wide, (1, 70, 200)).map_blocks(lambda block: read.append(1) or block, meta=wide[:0, :0, :0])
    result = model.detect(lazy, "TYX")
    read.clear()
    repaired = result.repair(mask)
    assert not read
    repaired[0, :, :50].compute()
    assert 0 < len(read) < lazy.npartitions / 2
    assert_array_equal(result.repair(da.from_array(mask, 333)), model.detect(wide, "TYX").repair(mask))


def test_type_opacity_and_missing_pixels_are_kept(field):
    data, clean, hits, model = field
    holed = np.ma.masked_array(data.copy(), np.indices(data.shape)[0] < 5)
    holed[20:30] = np.nan
    repaired = model.detect(holed).repair(hits | (np.indices(data.shape)[0] < 25))
    assert_array_equal(repaired.mask, holed.mask)
    assert_array_equal(np.isnan(repaired.data), np.isnan(holed.data))
    assert_array_equal(repaired.data[:5], data[:5])

    rgba = np.dstack([data, data / 2, data / 3, np.full_like(data, 65_535)]).astype(np.uint16)
    repaired = detect(rgba).repair(hits)
    assert repaired.dtype == np.uint16
    assert_array_equal(repaired[..., 3], rgba[..., 3])
    assert np.median(repaired[hits, :3] / clean[hits, None], axis=0) == pytest.approx([1, 1 / 2, 1 / 3], rel=0.05)


def test_a_mask_of_everything_gives_numbers_and_a_wrong_one_is_refused(field):
    data, _, hits, model = field
    result = model.detect(data)
    assert np.isfinite(result.repair(np.ones_like(hits))).all()
    for wrong in (hits[1:], hits * 0.5, "hits"):
        with pytest.raises(RoseCDLError, match=r"boolean array of shape \(288, 288\)"):
            result.repair(wrong)
