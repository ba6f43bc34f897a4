import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, spatial, stats
from skimage import draw, measure

from napari_rosecdl import RoseCDL, RoseCDLError, RoseCDLWarning, detect, load_model, samples, save_model
from napari_rosecdl.detection.regions.rates import with_shares
from tests.cultures import culture


def ovals(seed, side=300, spacing=50, odd=(), stretch=2.2):
    """A label image of discs on a shaken grid. Those in `odd` are stretched."""
    rng, labels = np.random.default_rng(seed), np.zeros((side, side), np.uint16)
    grid = np.mgrid[spacing // 2 : side : spacing, spacing // 2 : side : spacing].reshape(2, -1).T
    for label, centre in enumerate(grid + rng.uniform(-4, 4, grid.shape), 1):
        radius, factor = rng.uniform(10, 12), stretch**0.5 if label in odd else 1
        labels[draw.ellipse(*centre, radius * factor, radius / factor, labels.shape, rng.uniform(-3, 3))] = label
    return labels


def scattered(seed, side, apart):
    """Random centres that keep their distance, and how far each pixel is from the nearest."""
    centres = np.empty((0, 2))
    for place in np.random.default_rng(seed).uniform(-10, side + 10, (4000, 2)):
        if (np.hypot(*(centres - place).T) > apart).all():
            centres = np.r_[centres, [place]]
    return centres, spatial.KDTree(centres).query(np.dstack(np.mgrid[:side, :side]))[0]


def exposed(light, seed=0):
    return np.random.default_rng(seed).poisson(100 + 400 * ndimage.gaussian_filter(light * 1.0, 1)).astype(np.uint16)


def quickly(data, axes=None, **options):
    return detect(data, axes, backbone=None, scene="specimen", **options)


def under(labels, table):
    return labels[*table[["y", "x"]].round().astype(int).to_numpy().T]


@pytest.fixture(scope="module")
def field():
    labels = ovals(0, odd=(8, 23))
    return labels, quickly(exposed(labels > 0))


def test_each_cell_is_one_row_and_one_label_with_its_own_area(field):
    labels, result = field
    objects = result.objects
    assert sorted(under(labels, objects)) == list(range(1, 37))
    assert (under(result.labels, objects) == objects.label).all()
    assert (np.bincount(result.labels.ravel())[objects.label] == objects.area).all()
    assert np.allclose(objects.area, np.bincount(labels.ravel())[under(labels, objects)], rtol=0.25)


def test_a_stretched_cell_is_rare_and_says_by_how_much(field):
    labels, result = field
    rare = result.objects.query("rare")
    assert sorted(under(labels, rare)) == [8, 23]
    assert np.allclose(rare.reason.str.extract(r"([\d.]+) times as elongated")[0].astype(float), 2.1, atol=0.25)
    assert (result.objects.query("not rare").reason == "").all()
    assert not result.with_threshold(1e6).objects.rare.any()


def test_the_odd_nuclei_of_the_sample_are_its_rare_objects():
    scene = samples.cells_scene()
    result = detect(scene.data)
    assert sorted(result.objects.query("rare").label) == sorted(result.labels[*scene.positions.T])


@pytest.mark.parametrize("seed", range(2))
def test_dark_cells_with_pale_centres_that_touch_under_uneven_light_are_counted(seed):
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[:330, :330]
    firsts = np.mgrid[45:300:80, 45:300:80].reshape(2, -1).T + rng.uniform(-3, 3, (16, 2))
    centres = np.r_[firsts, firsts[::2] + 26 * np.array([np.cos(seed), np.sin(seed)])]
    nearest = np.min([np.hypot(y - row, x - column) for row, column in centres], axis=0)
    stain = ndimage.gaussian_filter((nearest < 15) - 0.9 * (nearest < 6), 1)
    smear = (200 + 0.1 * x - stain * np.array([40, 70, 30])[:, None, None]) + rng.normal(0, 2, (3, 330, 330))
    found = quickly(smear, "CYX").objects[["y", "x"]].to_numpy()
    assert len(found) == len(centres)
    assert np.linalg.norm(found[:, None] - centres, axis=2).min(axis=0).max() < 3


@pytest.mark.parametrize("hot", [0, 65_000])
def test_packed_cells_are_the_atoms_even_beside_a_hot_pixel_and_stay_so_in_a_saved_model(hot, tmp_path):
    centres, nearest = scattered(0, 420, 27)
    stain = ndimage.gaussian_filter((nearest < 14) - 0.5 * (nearest < 5), 1)
    smear = np.random.default_rng(0).normal(200 - stain * np.array([40, 70, 30])[:, None, None], 2)
    smear[:, 140, 140] += hot
    result, whole = quickly(smear, "CYX"), centres[(np.abs(centres - 210) < 195).all(axis=1)]
    found = spatial.KDTree(result.occurrences[["y", "x"]])
    assert (found.query_ball_point(whole, 12, return_length=True) == 1).all()
    assert found.n <= len(centres)
    save_model(result.model, tmp_path / "smear.npz")
    again = load_model(tmp_path / "smear.npz").detect(smear, "CYX")
    pd.testing.assert_frame_equal(again.occurrences, result.model.detect(smear, "CYX").occurrences)


@pytest.mark.parametrize("nuclei", [scattered(0, 400, 45)[1] < 8, ndimage.binary_erosion(ovals(0, 400))])
def test_bright_nuclei_in_a_dim_cytoplasm_are_no_sky_whether_scattered_or_in_rows(nuclei):
    cells = ndimage.binary_dilation(nuclei, iterations=7)
    light = ndimage.gaussian_filter(1.0 * nuclei, 1) + ndimage.gaussian_filter(0.03 * cells, 2)
    result = detect(np.random.default_rng(0).poisson(5 + 3000 * light), backbone=None)
    assert (result.scene, len(result.detections)) == ("specimen", 0)


def test_cells_that_the_edge_or_a_gap_cuts_are_not_counted_and_a_lone_missing_pixel_does_no_harm():
    labels = ovals(1)[:, 25:]
    image = exposed(labels > 0).astype(np.float32)
    image[270:], image[75, 100] = np.nan, np.nan
    objects = quickly(image).objects
    assert sorted(under(labels, objects)) == [label for label in range(1, 31) if label % 6 != 1]
    assert objects.notna().all(axis=None)


@pytest.mark.filterwarnings("ignore:Nothing seems to repeat")
@pytest.mark.parametrize(
    "data",
    [
        ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(256, 256)), 3),
        samples.stars(),
        samples.heartbeats(),
    ],
    ids=["texture", "sky", "signal"],
)
def test_data_without_objects_says_so(data, field):
    result = detect(data, backbone=None)
    with pytest.warns(RoseCDLWarning, match="No separate objects"):
        objects = result.objects
    assert objects.empty
    assert set(field[1].objects) - set(objects) <= {"y"}
    assert not result.labels.any()
    assert result.planes[["objects", "events"]].to_numpy().tolist() == [[0, len(result.detections)]]


def test_given_labels_keep_their_numbers_and_are_measured_as_scikit_image_does():
    labels = ovals(2, odd=(5,)).astype(np.int64) * 10**10
    data = np.dstack([exposed(labels > 0), exposed(labels > 2e11, 1)])
    result = quickly(data, "YXC", labels=labels)
    names = (
        "area",
        "perimeter",
        "axis_major_length",
        "eccentricity",
        "intensity_mean",
        "intensity_std",
        "intensity_max",
    )
    expected = pd.DataFrame(measure.regionprops_table(labels // 10**10, data, names))
    expected.columns = expected.columns.str.replace("-", "_")
    assert result.labels is labels
    assert result.objects.label.tolist() == [n * 10**10 for n in range(1, 37)]
    assert np.allclose(result.objects[expected.columns], expected)
    assert result.objects.set_index("label").score.idxmax() == 5 * 10**10
    assert len(result.with_labels(np.where(labels > 1e11, 0, labels)).objects) == 10


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda labels: labels[1:], r"shape \(300, 300\)"),
        (lambda labels: labels > 0, "skimage.measure.label"),
        (lambda labels: labels / 7, "not whole"),
        (lambda labels: np.where(labels, labels, np.nan), "not whole"),
        (lambda labels: labels.astype(int) - 1, "negative"),
        (lambda labels: labels.astype(str), "of type"),
    ],
)
def test_wrong_labels_are_refused_before_the_search(field, change, cause):
    labels, result = field
    stages = []
    for call in (detect, RoseCDL().fit, result.model.detect):
        with pytest.raises(RoseCDLError, match=cause):
            call(result.data, labels=change(labels), progress=lambda step: stages.append(step.stage))
    assert set(stages) <= {"preparing"}


def test_objects_across_the_seams_of_lazy_data_count_once():
    labels = ovals(3, side=1600, spacing=64)[:256]
    labels[120:124, 20:1580] = 1000
    data = da.from_array(exposed(labels > 0), 300)
    given = quickly(data, labels=da.from_array(labels, 300))
    assert given.objects.label.tolist() == [*range(1, 101), 1000]
    labels[labels == 1000] = 0
    labels = np.roll(labels, 16, axis=1)[:, 8:]
    found = quickly(da.from_array(exposed(labels > 0), 300))
    assert isinstance(found.labels, da.Array)
    assert sorted(under(labels, found.objects)) == list(range(1, 101))
    assert (np.bincount(found.labels.compute().ravel())[1:] == found.objects.area).all()


@pytest.mark.filterwarnings("ignore:This data is made of unlike parts")
def test_each_plane_has_a_row_even_if_it_is_empty():
    light = [ovals(0, odd=(8,)) > 0, np.zeros((300, 300)), ovals(1) > 24]
    result = quickly(np.stack([exposed(plane) for plane in light], axis=2), "YXS")
    planes = result.planes
    assert planes[["s", "objects", "rare_objects"]].to_numpy().tolist() == [[0, 36, 1], [1, 0, 0], [2, 12, 0]]
    assert planes.events.tolist() == np.bincount(result.detections.s, minlength=3).tolist()
    assert planes.share.isna().tolist() == [False, True, False]
    assert result.labels.shape == (300, 300, 3)
    assert result.objects.label.is_unique


def test_the_interval_of_a_share_is_wilsons():
    counts = np.sort(np.random.default_rng(0).integers(1, 300, (20, 2)))
    counts[:2, 0] = 0, counts[1, 1]
    table = with_shares(pd.DataFrame(counts, columns=["rare_objects", "objects"]))
    expected = [stats.binomtest(k, n).proportion_ci(method="wilson") for k, n in counts]
    assert np.allclose(table[["share_low", "share_high"]], expected, atol=1e-4)


@pytest.fixture(scope="module")
def of_controls():
    return RoseCDL(backbone=None).fit([culture(seed)[0] for seed in range(3)], "YX")


@pytest.mark.parametrize("share", [0, 0.25, 0.8])
def test_beside_controls_the_share_is_right_however_high_and_at_another_exposure(of_controls, share, tmp_path):
    save_model(of_controls, tmp_path / "controls.rosecdl-model")
    image = 1.7 * culture(10, share)[0] + 30
    for model in (of_controls, load_model(tmp_path / "controls.rosecdl-model")):
        assert model.detect(image).planes.share[0] == pytest.approx(share, abs=0.05)


def test_a_marker_in_most_cells_is_rare_beside_controls_that_lack_it():
    def stained(seed, marked):
        labels = ovals(seed)
        return np.stack([exposed(labels > 0, seed), exposed((labels > 0) * (0.1 + (labels <= marked)), seed + 9)])

    model = RoseCDL(backbone=None).fit([stained(seed, 0) for seed in range(3)], "CYX")
    rare = model.detect(stained(5, 24), "CYX").objects.query("rare")
    assert sorted(under(ovals(5), rare.nlargest(24, "score"))) == list(range(1, 25))
    assert len(rare) <= 25


def test_tighter_outlines_than_the_controls_had_make_no_cell_rare():
    model = RoseCDL(backbone=None).fit([exposed(ovals(seed) > 0, seed) for seed in range(3)], "YX")
    labels = ovals(4)
    assert model.detect(exposed(labels > 0, 4), labels=ndimage.minimum_filter(labels, 5)).planes.share[0] < 0.1


def test_a_counted_result_can_come_back_from_a_cluster(field):
    assert pickle.loads(pickle.dumps(field[1].with_threshold(5))).objects.equals(field[1].with_threshold(5).objects)


def test_counting_can_be_cancelled_and_notices_changed_data():
    def cancel(step):
        raise KeyboardInterrupt(step.stage)

    data = exposed(ovals(0) > 0)
    result = quickly(data)
    with pytest.raises(KeyboardInterrupt, match="counting"):
        result.count_objects(progress=cancel)
    data[5, 5] += 1
    with pytest.raises(RoseCDLError, match="has changed"):
        result.count_objects()
    data[5, 5] -= 1
    assert result.count_objects() == 36


def test_holes_that_another_tool_left_in_labels_make_no_outline_odd():
    image, labels = exposed(ovals(0) > 0), ovals(0)
    holed = np.where(ndimage.binary_erosion(np.isin(labels, (3, 9)), iterations=6), 0, labels)
    objects = quickly(image, labels=holed).objects
    assert (objects.area[[2, 8]] < np.bincount(labels.ravel())[[3, 9]] - 20).all()
    assert not objects.reason.str.contains("outline").any()
