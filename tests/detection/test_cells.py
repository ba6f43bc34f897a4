"""Among cells: specks and odd outlines are events, and the residual pass sorts the events into kinds."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage, spatial
from sklearn.metrics import rand_score

from benchmarks import kinds
from napari_rosecdl import detect, samples
from napari_rosecdl.detection.kinds.by_looks import sort_looks
from tests.cultures import smear


def distances(events, places):
    """From each place to the nearest event."""
    return spatial.KDTree(events[["y", "x"]]).query(places)[0]


def with_specks(seed, count):
    """Nuclei, so many of which have a speck of a twentieth of their area just beside them, and the specks' places."""
    image, rng = samples.cells(400, seed, 0), np.random.default_rng(seed)
    labels, n_nuclei = ndimage.label(ndimage.gaussian_filter(image, 1) > 300)
    gap, nearest = ndimage.distance_transform_edt(labels == 0, return_indices=True)
    (y, x), owner = np.indices(image.shape), labels[*nearest] * (np.abs(gap - 5) < 0.5)
    places = np.array([rng.choice(np.argwhere(owner == 1 + n)) for n in rng.permutation(n_nuclei)[:count]])
    for row, column in places:
        image += 400 * ndimage.gaussian_filter(1.0 * (np.hypot(y - row, x - column) < 2.5), 0.8)
    return image, places


@pytest.mark.parametrize(("seed", "sign"), [(0, 1), (1, -1)])
def test_specks_beside_nuclei_are_events_of_one_kind_whether_bright_or_dark(seed, sign):
    image, places = with_specks(seed, 6)
    events = detect(sign * image, backbone=None).residual_pass().detections
    assert distances(events, places).max() < 4
    assert len(events) <= 7
    assert events[["cue", "pattern"]][:6].drop_duplicates().to_numpy().tolist() == [["speck", 0]]


def test_specks_that_every_nucleus_has_are_ordinary():
    assert len(detect(with_specks(0, 100)[0], backbone=None).detections) <= 2


@pytest.mark.parametrize("seed", range(2))
def test_drops_and_burrs_among_cells_that_touch_are_events_that_cover_their_cells(seed):
    image, places = smear(seed)
    result = detect(image, backbone=None)
    events = result.detections
    assert distances(events, places).max() < 18
    assert len(events) <= len(places) + 2
    assert set(events.cue[: len(places)]) == {"outline"}
    assert result.mask[*np.rint(places).astype(int).T].all()
    assert distances(result.objects.query("rare"), places).max() < 5


@pytest.mark.parametrize("backbone", ["auto", None])
def test_foci_lobes_and_condensed_nuclei_are_three_kinds(backbone):
    count, agreement, with_one_pattern = kinds.figures(kinds.nuclei(4), backbone=backbone)
    assert count >= 12
    assert agreement > 0.95
    assert with_one_pattern < 0.4


def test_kinds_of_cells_have_atoms_that_draw_them_and_are_the_same_in_lazy_planes():
    case = kinds.nuclei(3)
    stack = da.from_array(np.stack([case["data"], case["data"].T]), chunks=(1, -1, -1))
    rare = detect(stack, "TYX").residual_pass()
    events = rare.detections
    known = np.stack([case["kinds"], case["kinds"].T])[events.t, events.y, events.x]
    assert rand_score(known, events.pattern) > 0.9
    assert np.square(rare.model.atoms_).sum(axis=(1, 2, 3)) == pytest.approx(1, abs=1e-4)
    light, inside = case["data"] - 100, (case["kinds"] > 0) & rare.mask[0].compute()
    left = case["data"] - rare.reconstruction[0].compute()
    assert np.linalg.norm(left[inside]) < 0.45 * np.linalg.norm(light[inside])


@pytest.mark.parametrize("seed", range(4))
def test_looks_are_sorted_by_size_of_kind_beyond_the_examples_too_and_a_one_off_is_left_alone(seed):
    rng, truth = np.random.default_rng(seed), np.repeat([0, 1, 2, 3], [40, 20, 10, 1])
    looks = rng.normal(size=(4, 200))[truth] + rng.uniform(0.2, 0.9) * rng.normal(size=(len(truth), 200))
    looks /= np.linalg.norm(looks, axis=1, keepdims=True)
    for examples in (np.arange(len(truth)), np.arange(1, len(truth), 2)):
        assert sort_looks(looks, examples).tolist() == [*truth[:-1], -1]
    assert sort_looks(looks[:1], np.arange(1)).tolist() == [-1]


def test_a_named_network_sorts_cells_too(small_network):
    rare = detect(samples.cells(300, n_rare=6), backbone=str(small_network)).residual_pass()
    assert (rare.detections.pattern >= 0).sum() >= 2


@pytest.mark.filterwarnings("ignore:This data is made of unlike parts")
@pytest.mark.parametrize("make", [smear, lambda seed: with_specks(seed, 4)], ids=["packed", "separate"])
def test_blank_and_half_missing_planes_hide_nothing_in_the_others(make):
    image, places = make(0)
    stack = np.stack([image, np.full_like(image, np.median(image)), image, np.full_like(image, np.nan)])
    stack[2, :, 200:] = np.nan
    rare = detect(stack, "TYX", backbone=None).residual_pass()
    assert distances(rare.detections.query("t == 0"), places).max() < 18
    assert set(rare.detections.query("cue in ('outline', 'speck')").t) <= {0, 2}
    assert set(rare.first_pass.occurrences.t) == {0, 2}
    assert np.isfinite(rare.score).all()
    assert rare.first_pass.with_threshold(1e6).residual_pass().notes[0].startswith("There are no events")
