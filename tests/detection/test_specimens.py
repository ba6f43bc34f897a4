"""Untidy data, whose patterns vary in angle, size or place. With no settings, the events are the planted ones."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage
from skimage import data as pictures
from skimage import draw

from napari_rosecdl import detect, samples

SIDE = 720


def places(rng, apart, margin=30):
    points = np.empty((0, 2))
    for point in rng.uniform(margin, SIDE - margin, (3000, 2)):
        if (np.hypot(*(points - point).T) > apart).all():
            points = np.vstack([points, point])
    return points


def field(seed, apart, common, rare, n_rare):
    """`common` and `rare` say which of the offsets from an object's centre, turned at random, are inside it."""
    rng, image = np.random.default_rng(seed), np.zeros((SIDE, SIDE))
    points = places(rng, apart).round().astype(int)
    y, x = np.mgrid[-25:26, -25:26]
    for n, (row, column) in enumerate(points):
        offsets = (x + 1j * y) * np.exp(2j * np.pi * rng.random())
        image[row - 25 : row + 26, column - 25 : column + 26] += (rare if n < n_rare else common)(offsets, rng)
    return ndimage.gaussian_filter(image, 1) + rng.normal(0, 0.04, image.shape), points[:n_rare]


def rod(z, rng):
    return np.hypot(np.maximum(abs(z.real) - rng.uniform(7, 10), 0), z.imag) < 3.5


def cross(z, rng):
    return rod(z, rng) | rod(1j * z, rng)


def disc(z, rng):
    return abs(z) < rng.uniform(6, 12)


def triangle(z, rng):
    return np.max([(z * np.exp(2j * np.pi * k / 3)).real for k in range(3)], axis=0) < 6.5


@pytest.mark.parametrize(("common", "rare"), [(rod, cross), (disc, triangle)])
@pytest.mark.parametrize("n_rare", [0, 6])
def test_objects_at_any_angle_and_of_many_sizes_are_ordinary(common, rare, n_rare, assert_found):
    image, positions = field(1, 34, common, rare, n_rare)
    found = detect(image)
    if n_rare:
        assert_found(found.detections, positions, 10)
        assert found.confidence > 0.9
    else:
        assert found.detections.empty


@pytest.mark.parametrize("seed", [4, 5, 9, 13])
def test_sizes_that_lie_far_from_every_atom_are_not_events(seed):
    assert len(detect(field(seed, 34, disc, None, 0)[0]).detections) <= 1


@pytest.mark.parametrize(("radius", "n_rare"), [(7, 6), (9, 24)])
def test_hollow_droplets_are_found_when_small_and_when_a_tenth_of_all(radius, n_rare, assert_found):
    def droplet(z, rng, core=1.0):
        depth = abs(z + rng.uniform(-0.5, 0.5)) / (radius * rng.uniform(0.75, 1.33))
        return (depth < 1) * np.where(depth < 0.45, core, 1) * rng.uniform(0.8, 1.2)

    image, positions = field(0, 34, droplet, partial(droplet, core=0.4), n_rare)
    assert_found(detect(image).detections, positions, 10)


def test_cells_that_touch_are_not_rare(assert_found):
    def cell(z, rng):
        size = rng.uniform(7, 9)
        return (abs(z - size) < size) | ((abs(z + size * 0.9) < size) & (rng.random() < 0.04))

    image, positions = field(2, 42, cell, triangle, 5)
    events = detect(image).detections
    assert_found(events[events.cue == "outline"], positions, 10)


def fibres(seed, n_beads):
    rng, image = np.random.default_rng(seed), np.zeros((SIDE, SIDE))
    for _ in range(420):
        centre, way = rng.uniform(0, SIDE, 2), rng.normal(size=2)
        rows, columns = draw.line(
            *np.concatenate([centre + s * 200 * way / np.hypot(*way) for s in (-1, 1)]).astype(int)
        )
        inside = (rows >= 0) & (rows < SIDE) & (columns >= 0) & (columns < SIDE)
        image[rows[inside], columns[inside]] = rng.uniform(0.5, 1)
    image, beads = ndimage.grey_dilation(image, 2), places(rng, 150, 60)[:n_beads]
    for bead in beads:
        image[draw.disk(bead, 20)] = 0.8
    return ndimage.gaussian_filter(image, 0.8) + rng.normal(0, 0.03, image.shape), beads


def test_beads_among_fibres_are_the_strongest_events(assert_found):
    image, beads = fibres(0, 4)
    assert_found(detect(image).detections[:4], beads, 10)


@pytest.mark.parametrize("name", ["grass", "gravel"])
def test_patches_that_are_out_of_focus_are_found_and_named(name, assert_found):
    image, centres = getattr(pictures, name)().astype(float), [(120, 150), (300, 380), (410, 140)]
    blurred = ndimage.gaussian_filter(image, 4)
    for centre in centres:
        image[draw.disk(centre, 24)] = blurred[draw.disk(centre, 24)]
    events = detect(image).detections
    assert_found(events, centres, 20)
    assert set(events.cue) == {"detail"}


def test_random_textures_have_hardly_any_events():
    fields = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(4, 400, 400)), (0, 2, 2))
    assert sum(len(detect(image).detections) for image in fields) <= 2


def smear(seed):
    """Packed cells of one stain, four of which hold a speck of another that is just as dark."""
    rng, depth = np.random.default_rng(seed), np.zeros((2, SIDE, SIDE))
    cells = places(rng, 24, 14)
    for centre in cells:
        depth[0][draw.disk(centre, rng.uniform(10, 13))] += rng.uniform(0.7, 1)
    for centre in cells[:4]:
        depth[:, *draw.disk(centre, 6)] = [[0.3], [0.6]]
    colour = 230 - np.einsum("syx,sc->yxc", depth, [[30, 90, 60], [90, 80, 10]])
    return ndimage.gaussian_filter(colour, 1.2, axes=(0, 1)) + rng.normal(0, 3, colour.shape), cells[:4]


@pytest.mark.parametrize(("seed", "backbone"), [(0, "auto"), (1, "auto"), (0, None), (1, None)])
def test_an_odd_colour_is_found(seed, backbone, assert_found):
    image, specks = smear(seed)
    assert_found(detect(image, backbone=backbone).detections, specks, 8)


def test_a_faint_scratch_across_a_weave_is_one_event_on_the_scratch():
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:500, :500]
    across = (y - 250) * np.cos(0.4) - (x - 250) * np.sin(0.4)
    scratch = np.exp(-(across**2) / 3) * (abs(x - 250) < 120)
    found = detect(np.sin(y * 0.9) * np.sin(x * 0.8) + 0.9 * scratch + rng.normal(0, 0.25, y.shape))
    (event,) = found.detections.itertuples()
    assert abs(across[event.y, event.x]) < 3
    assert event.x_stop - event.x_start > 180
    assert abs(np.average(across[found.mask], weights=found.score[found.mask])) < 1


def test_a_fault_scores_the_same_on_a_seam_between_tiles_as_off_it():
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:1400, :1400]
    image = np.sin(y * 0.9) * np.sin(x * 0.8) + rng.normal(0, 0.25, y.shape)
    for row, column in [(350, 350), (700, 1050), (700, 700), (1050, 700)]:
        image += 0.5 * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 200)
    scores = detect(image).detections.score
    assert len(scores) == 4
    assert scores.min() > 0.8 * scores.max()


def test_the_ends_and_holes_of_very_clean_data_are_not_events():
    signal = samples.heartbeats(30_000, seed=3, n_rare=0)
    signal[9_000:9_700] = np.nan
    assert not (detect(signal).candidates.score > 6).any()


def test_a_signal_may_end_at_any_phase_of_a_beat():
    signal = samples.heartbeats(20_000, n_rare=0)
    assert [cut for cut in range(2, 220, 9) if len(detect(signal[cut : -cut - 7]).detections)] == []


@pytest.mark.parametrize("cut", range(26, 36, 2))
def test_the_sliver_of_a_letter_at_an_edge_or_a_hole_is_no_event(cut):
    page = samples.letters(600, n_rare=0)[cut : -cut - 5, cut + 3 : -cut]
    page[200:260, 100:400] = np.nan
    assert detect(page).detections.empty


@pytest.mark.parametrize("order", [1, -1])
def test_an_instruments_data_bar_is_left_out_with_a_note(order, assert_found):
    scene = samples.lattice_scene(450, seed=2, n_rare=6)
    bar = np.zeros((50, 450))
    bar[10:40, 20:200] = samples.letters(200)[20:50, :180] > 0.5
    bar[22:28, 300:420] = 1
    found = detect(np.vstack([scene.data, bar * scene.data.max()])[::order])
    rows = scene.positions[:, 0] if order == 1 else 499 - scene.positions[:, 0]
    assert_found(found.detections, np.c_[rows, scene.positions[:, 1]], 5)
    (note,) = found.notes
    assert f"{'bottom' if order == 1 else 'top'} 58 rows" in note
