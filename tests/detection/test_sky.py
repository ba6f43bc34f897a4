"""Hits, trails and silence, on frames whose truth is known."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage
from scipy.special import erf

from napari_rosecdl import detect, recovery_score, samples
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.sample import Sampler
from napari_rosecdl.detection.sky.optics import measure_optics
from napari_rosecdl.detection.sky.trails.radon import stretches

SKY, NOISE, FULL = 200, 200**0.5, 30_000
ENDS = ["y_from", "x_from", "y_to", "x_to"]


def starlight(shape=(384, 384), sigma=1.3, count=250, seed=0):
    rng = np.random.default_rng(seed)
    down, across = (
        np.diff(erf((np.arange(side + 1) - 0.5 - rng.uniform(0, side, (count, 1))) / sigma / 2**0.5)) / 2
        for side in shape
    )
    return SKY + (down.T * 2 * np.pi * sigma**2 * 80 * 100 ** rng.random(count) ** 2) @ across


def exposed(light):
    return np.random.default_rng(1).poisson(light).astype(np.float32)


def tracks(shape, count):
    rng, charge = np.random.default_rng(2), np.zeros(shape, np.float32)
    for start, angle in zip(rng.uniform(8, np.subtract(shape, 8), (count, 2)), rng.uniform(0, 7, count), strict=True):
        path = np.rint(start + np.arange(rng.integers(1, 7))[:, None] * [np.sin(angle), np.cos(angle)]).astype(int)
        charge[*path.T] = rng.uniform(600, 3000) * rng.uniform(0.6, 1.4, len(path))
    return charge


def trail(shape, ends, height, sigma=1.3, along=np.ones_like):
    start, stop = complex(*ends[:2]), complex(*ends[2:])
    y, x = np.indices(shape)
    z = (y + 1j * x - start) * abs(stop - start) / (stop - start)
    return height * NOISE * along(z.real) * np.exp(-0.5 * (abs(z - z.real.clip(0, abs(stop - start))) / sigma) ** 2)


def overlap(mask, truth):
    return 2 * (mask & truth).sum() / (mask.sum() + truth.sum())


@pytest.mark.parametrize(("sigma", "count"), [(0.65, 80), (1.3, 900), (2.5, 80)])
def test_the_mask_follows_hits_pixel_by_pixel_and_they_are_not_learned(sigma, count):
    charge = tracks((384, 384), count)
    result = detect(exposed(starlight(sigma=sigma, count=150)) + charge)
    assert overlap(result.mask, charge > 0) > 0.93
    assert set(result.detections["cue"]) == {"hit"}
    assert len(result.detections) == pytest.approx(ndimage.label(charge, np.ones((3, 3)))[1], rel=0.05)
    assert result.detections["area"].sum() == result.mask.sum()
    assert (result.score[result.mask] >= result.threshold).all()
    star = np.diff(erf((np.arange(-7, 9) - 0.5) / sigma / 2**0.5))
    assert all(recovery_score(np.outer(star, star)[None, None], atom[None]) > 0.8 for atom in result.model.atoms_)


@pytest.mark.parametrize("sigma", [0.8, 1.9])
def test_hits_on_stars_and_a_galaxy_are_found_and_their_repair_keeps_the_flux(sigma):
    y, x = np.indices((300, 300))
    places = np.random.default_rng(0).uniform(-2, 2, (121, 2)) + np.mgrid[20:290:26, 20:290:26].reshape(2, -1).T
    flux = 10_000 * 15 ** np.random.default_rng(1).random(len(places))
    down, across = (np.diff(erf((np.arange(301) - 0.5 - at[:, None]) / sigma / 2**0.5)) / 2 for at in places.T)
    clean = exposed(SKY + (down.T * flux) @ across + 2000 * np.exp(-np.hypot(y - 140, x - 160) / 30))
    struck, data = np.rint(places[::5] + np.array([0, sigma])).astype(int), clean.copy()
    data[*struck.T] += 25_000
    result = detect(data)
    assert result.mask[*struck.T].all()
    change = result.repair() - clean
    errors = np.array([change[np.hypot(y - row, x - column) < 7].sum() for row, column in places]) / flux
    assert np.abs(errors[::5]).max() < 0.05
    assert not np.delete(errors, np.s_[::5]).any()


@pytest.mark.parametrize("excess", [40, 2000, -120])
def test_odd_columns_hide_no_hits_and_raise_no_events(excess, assert_found):
    data, positions, _ = samples.stars_scene(384, n_rare=8)
    for first, x in ((0, positions[0, 1]), (0, positions[1, 1] + 1), (150, 77)):
        data[first:, x] += np.sign(excess) * np.random.default_rng(x).poisson(abs(excess), 384 - first)
    for image, places in ((data, positions), (data.T, positions[:, ::-1])):
        assert_found(detect(image).detections, places, 4)


def test_single_pixels_that_are_as_often_cold_as_hot_are_no_hits(assert_found):
    data, positions, _ = samples.stars_scene(384, n_rare=4)
    rng = np.random.default_rng(0)
    data[*rng.integers(0, 384, (2, 150))] -= rng.uniform(150, 600, 150)
    data[*rng.integers(0, 384, (2, 30))] += rng.uniform(150, 400, 30)
    assert_found(detect(data).detections, positions, 4)


@pytest.mark.parametrize(("sigma", "turn"), [(0.65, 0.0), (1.3, 0.6), (2.0, 0.0)])
def test_a_saturated_star_with_spikes_a_galaxy_and_a_nebula_are_neither_hits_nor_trails(sigma, turn):
    light, (y, x) = starlight(sigma=sigma), np.indices((384, 384))
    z = (y - 150 + 1j * (x - 130)) * np.exp(1j * turn)
    spikes = sum(np.exp(-0.5 * (part / sigma) ** 2) for part in (z.real, z.imag)) / (1 + abs(z / 6) ** 2)
    light += 30 * FULL * (np.exp(-0.5 * abs(z / sigma) ** 2) + 0.002 * (1 + abs(z / 6) ** 2) ** -1.5 + 0.01 * spikes)
    light[110:190, 130] = FULL
    light += ndimage.gaussian_filter(2500 * np.exp(-np.hypot((y + x - 560) / 4, (y - x) / 14)), sigma)
    cloud = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=light.shape), 12)
    result = detect(np.minimum(exposed(light + 30 * np.exp(cloud / cloud.std())), FULL))
    assert len(result.detections) <= 1
    assert not {"hit", "line"} & set(result.detections["cue"])


def test_a_crowded_plate_whose_stars_mostly_saturate_gives_its_hits_and_nothing_else():
    light = SKY + 4 * (starlight(count=300) - SKY)
    plate, charge = exposed(900 * np.tanh(light / 900)), tracks((384, 384), 40)
    assert len(detect(plate).detections) <= 1
    assert overlap(detect(plate + charge).mask, charge > 0) > 0.85


def test_an_odd_object_among_stars_is_still_an_event():
    ring = 600 * np.exp(-0.5 * (np.hypot(*(np.indices((384, 384)) - 200)) - 6) ** 2)
    (event,) = detect(samples.stars(384, n_rare=0) + ring).detections.itertuples()
    assert np.hypot(event.y - 200, event.x - 200) < 8


@pytest.mark.parametrize(
    ("ends", "height", "sigma", "along", "slack"),
    [
        ((40, 0, 300, 383), 1, 1.3, np.ones_like, 30),
        ((100, 100, 150, 160), 30, 1.3, np.ones_like, 5),
        ((0, 200, 383, 200), 3, 1.3, np.ones_like, 15),
        ((330, 30, 60, 350), 300, 1.3, np.ones_like, 5),
        ((40, 30, 300, 350), 8, 6.0, np.ones_like, 15),
        ((40, 30, 300, 350), 10, 1.3, lambda t: t % 55 < 28, 15),
        ((40, 30, 300, 350), 30, 1.3, lambda t: np.sin(t / 18) ** 4 + 0.05, 28),
        ((40, 30, 280, 350), 20, 1.3, lambda t: np.exp(-0.5 * (((t + 20) % 40 - 20) / 1.5) ** 2), 5),
    ],
    ids=["faint", "short", "upright", "glaring", "wide", "dashed", "tumbling", "glinting"],
)
def test_a_trail_is_one_line_with_its_ends_and_width(ends, height, sigma, along, slack):
    light = trail((384, 384), ends, height, sigma, along)
    result = detect(exposed(starlight() + light))
    (line,) = result.detections.itertuples()
    assert line.cue == "line"
    assert result.detections[ENDS].to_numpy()[0] == pytest.approx(ends, abs=slack)
    assert line.width == pytest.approx(2.355 * sigma, rel=0.3)
    assert light[result.mask].sum() > 0.7 * light.sum()
    assert result.mask.sum() == line.area


@pytest.mark.filterwarnings("ignore::napari_rosecdl.RoseCDLWarning")
def test_trails_that_cross_or_run_side_by_side_stay_apart_with_or_without_stars():
    lines = [(40, 10, 300, 370), (60, 10, 320, 370), (20, 300, 370, 90)]
    light = sum(trail((384, 384), ends, 8) for ends in lines)
    for background in (starlight(), SKY):
        found = detect(exposed(background + light)).detections.query("cue == 'line'")
        assert np.array(sorted(found[ENDS].to_numpy().tolist())) == pytest.approx(np.array(sorted(lines)), abs=12)


def test_a_faint_trail_and_a_track_across_tiles_are_one_event_each_in_memory_or_not():
    shape, ends = (260, 2100), (30, 100, 220, 1200)
    data = exposed(starlight(shape, count=900) + trail(shape, ends, 1.5))
    data[60, 1040:1060] += np.random.default_rng(0).uniform(800, 1500, 20)
    result = detect(data)
    found = result.detections.set_index("cue")
    assert sorted(found.index) == ["hit", "line"]
    assert found.loc["hit", ["x_start", "x_stop"]].tolist() == [1040, 1060]
    assert found.loc["line", ENDS].tolist() == pytest.approx(ends, abs=30)
    lazy = result.model.detect(da.from_array(data, 300))
    assert lazy.detections.equals(result.detections)
    assert_array_equal(lazy.mask, result.mask)


def test_a_negative_gives_the_same_hits_trail_and_repair():
    data = samples.night(384)
    result, negative = detect(data), detect(-data)
    assert set(negative.detections["cue"]) == {"hit", "line"}
    assert_array_equal(negative.mask, result.mask)
    assert np.abs(negative.repair() + result.repair())[result.mask].mean() < 1


def test_glints_are_followed_across_tiles_and_a_grid_of_stars_has_none():
    shape, ends = (150, 1300), (20, 700, 130, 1250)
    glints = trail(shape, ends, 20, along=lambda t: np.exp(-0.5 * (((t + 20) % 40 - 20) / 1.5) ** 2))
    found = detect(exposed(starlight(shape) + glints)).detections
    assert found[ENDS].to_numpy() == pytest.approx(np.array([ends]), abs=4)
    y, x = np.indices((300, 300))
    z = (y + 1j * x) * np.exp(0.3j)
    grid = 900 * np.exp(-0.5 * ((z.real % 28 - 14) ** 2 + (z.imag % 28 - 14) ** 2) / 1.3**2)
    assert "line" not in set(detect(exposed(starlight(y.shape, count=200) + grid)).detections["cue"])


def test_the_sample_gives_its_trail_and_hits_on_their_own_plane(assert_found):
    data, positions, _ = samples.night_scene(384)
    found = detect(np.stack([samples.night(384, n_rare=0), data]), "TYX").detections
    assert set(found["t"]) == {1}
    assert_found(found.query("cue == 'hit'"), positions[1:], 3)
    assert_found(found.query("cue != 'hit'"), positions[:1], 8)


def test_hits_and_trails_can_be_declared_normal():
    data = exposed(starlight() + trail((384, 384), (40, 0, 300, 383), 30))
    data[330, 20:380:30] += 3000
    result = detect(data)
    assert result.with_normal((170, 192)).detections["cue"].tolist() == ["hit"] * 12
    left = result.with_normal((330, 140)).detections["cue"].value_counts()
    # A hit beside a star does not look like the example.
    assert left["line"] == 1
    assert left.get("hit", 0) <= 3


def test_stars_as_sharp_as_hits_lower_the_confidence_and_say_so():
    result = detect(exposed(starlight(sigma=0.38)) + tracks((384, 384), 60))
    assert result.confidence < 0.5
    assert "hit" in result.notes[0]


@pytest.mark.parametrize("zoom", [1, 2.5])
def test_letters_and_lattices_are_not_taken_for_stars(zoom):
    for seed in range(3):
        for image in (samples.letters(300, seed), samples.letters(516, seed), samples.lattice(200, seed)):
            assert measure_optics(Sampler([Planes.of(ndimage.zoom(image, zoom, order=1), "YX")]), "sky") is None


@pytest.mark.parametrize("seed", range(8))
def test_the_best_stretch_lies_on_a_line_at_any_angle(seed):
    rng = np.random.default_rng(seed)
    shape, way = rng.integers(70, 200, 2), np.exp(1j * np.pi * (seed + rng.random()) / 8)
    y, x = np.indices(shape)
    aside = ((y + 1j * x - complex(*shape) / 2) / way).imag
    strength, *ends = stretches(np.exp(-0.5 * aside**2).astype(np.float32), 3.0)[0]
    assert strength > 0.7 * 64**0.5 / 2**0.5
    assert all(abs(((complex(*end) - complex(*shape) / 2) / way).imag) < 1.5 for end in (ends[:2], ends[2:]))
