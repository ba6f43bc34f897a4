from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, signal

from napari_rosecdl import RoseCDLError, detect, samples
from napari_rosecdl.detection.regions.regions import Points


def test_detections_are_strongest_first_and_point_inside_their_mask(result):
    events = result.detections
    assert events.score.is_monotonic_decreasing
    assert result.mask[events.y, events.x].all()
    np.testing.assert_allclose(result.score[events.y, events.x], events.score, rtol=1e-5)
    assert result.mask.sum() == events.area.sum()
    boxed = np.zeros_like(result.mask)
    for event in events.itertuples():
        boxed[event.y_start : event.y_stop, event.x_start : event.x_stop] = True
    assert not (result.mask & ~boxed).any()


def test_a_new_threshold_keeps_the_strongest_events_and_their_index(result):
    fewer = result.with_threshold(result.detections.score[2])
    assert fewer.detections.equals(result.detections[:3])
    assert ndimage.label(fewer.mask)[1] == 3
    with pytest.raises(RoseCDLError, match="threshold"):
        result.with_threshold(np.nan)


def test_reconstruction_and_error_are_in_the_datas_units(page):
    data, noise = 500 + 80 * page.data, 80 * page.data[:4].std()
    found = detect(data)
    assert (data - found.reconstruction)[~ndimage.binary_dilation(found.mask, iterations=8)].std() < 1.15 * noise
    assert np.median(found.error) == pytest.approx(noise, rel=0.15)
    assert found.error[found.detections.y, found.detections.x].min() > 3 * noise


def test_activations_convolved_with_the_atoms_give_the_reconstruction(result):
    pairs = zip(np.asarray(result.activations), result.model.atoms_[:, 0], strict=True)
    top, left = np.array(result.model.atom_size_) // 2
    rebuilt = sum(signal.fftconvolve(codes, atom) for codes, atom in pairs)[top : top + 600, left : left + 600]
    background = result.reconstruction - rebuilt
    assert np.ptp(background[20:-20, 20:-20]) < 0.01


def test_there_is_one_occurrence_for_each_letter(page, result):
    letters = ndimage.label(ndimage.gaussian_filter(page.data, 0.7) > 0.3, np.ones((3, 3)))[1]
    assert len(result.occurrences) == pytest.approx(letters, abs=len(page.positions))
    assert set(result.occurrences.atom) == {0, 1, 2, 3}


@pytest.mark.parametrize("axes", ["TCYX", "YXCT", "XTYC"])
def test_maps_and_tables_follow_the_order_of_the_axes(axes):
    scenes = [samples.letters_scene(300, seed, n_rare=seed) for seed in (0, 2)]
    stack = np.stack([[scene.data, 2 * scene.data] for scene in scenes])
    data = stack.transpose(["TCYX".index(axis) for axis in axes])
    found, names = detect(data, axes=axes), list(axes.replace("C", "").lower())
    assert found.reconstruction.shape == data.shape
    assert found.score.shape == found.error.shape == found.mask.shape == data.take(0, axes.index("C")).shape
    assert found.activations.shape == (4, *found.score.shape)
    assert list(found.detections.columns[:3]) == names
    assert found.detections.t.tolist() == [1, 1]
    assert found.mask[tuple(found.detections[names].to_numpy().T)].all()
    assert (
        np.abs(found.detections.sort_values("y")[["y", "x"]].to_numpy() - sorted(scenes[1].positions.tolist())).max()
        < 8
    )


def test_alpha_is_not_a_channel_but_a_fourth_stain_is(page, assert_found):
    grey = np.clip(page.data * 200 + 20, 0, 255).astype(np.uint8)
    rgba = detect(np.dstack([grey, grey, grey, np.full_like(grey, 255)]))
    assert rgba.model.atoms_.shape[1] == 3
    assert (rgba.reconstruction[..., 3] == 255).all()
    assert_found(rgba.detections, page.positions, 8)
    assert detect(np.dstack([grey] * 4)).model.atoms_.shape[1] == 4


def test_a_region_limits_the_events(page, result, assert_found):
    region = np.zeros((600, 600), bool)
    region[:, :333] = True
    assert_found(
        result.model.detect(page.data, region=region).detections, page.positions[page.positions[:, 1] < 333], 8
    )


def test_a_closeup_is_a_crop_of_the_data_and_the_reconstruction(page, result):
    data, model = result.closeup((300, 10), size=40)
    assert np.isnan(data[0, :, :10]).all()
    np.testing.assert_allclose(data[0, :, 10:], page.data[280:320, :30], atol=1e-5)
    np.testing.assert_allclose(model[0, :, 10:], result.reconstruction[280:320, :30], atol=1e-5)
    with pytest.raises(RoseCDLError, match="no position"):
        result.closeup((300, 600))


def test_one_rare_letter_finds_all_the_others(page, result, assert_found):
    assert_found(result.find_similar(result.detections.loc[0]), page.positions, 4)


def test_a_rare_letter_declared_normal_is_no_longer_flagged(result):
    taught = result.with_normal(result.detections.loc[0])
    assert taught.model.n_atoms_ == 5
    assert taught.detections.empty


def test_declaring_dopants_normal_leaves_the_vacancies():
    found = detect(samples.lattice(450, seed=2, n_rare=8))
    events = found.detections
    dopant = events[events.cue == "strength"].iloc[0]
    assert len(found.find_similar(dopant)) == (events.cue == "strength").sum()
    assert found.with_normal(dopant).detections.cue.tolist() == ["missing"] * (events.cue == "missing").sum()


def test_a_sparse_fourth_stain_is_searched_and_alpha_that_hides_pixels_is_named(page, assert_found):
    grey = (200 * page.data.clip(0, 1)).astype(np.uint8)
    noise = np.random.default_rng(0).integers(0, 20, (*grey.shape, 3), np.uint8)
    stain = detect(np.dstack([noise, 255 * (ndimage.gaussian_filter(page.data, 1) > 0.2).astype(np.uint8)]))
    assert stain.model.atoms_.shape[1] == 4
    assert_found(stain.detections, page.positions, within=12)
    alpha = np.full(grey.shape, 255, np.uint8)
    alpha[250:300, 250:300] = 0
    assert "taken for alpha" in " ".join(detect(np.dstack([grey, grey, grey, alpha])).notes)


USES = {
    "mask": lambda result, _: result.mask,
    "score": lambda result, _: result.score,
    "error": lambda result, _: result.error,
    "repair": lambda result, _: result.repair(np.zeros(result.data.shape, bool)),
    "closeup": lambda result, at: result.closeup(at)[0],
    "residual_pass": lambda result, _: result.residual_pass(),
    "find_similar": lambda result, at: result.find_similar(at),
    "with_normal": lambda result, at: result.with_normal(at),
}


@pytest.mark.parametrize("change", ["array", "memory map", "region"])
def test_data_that_is_refilled_after_the_search_is_refused(page, result, tmp_path, change):
    frame, region = page.data.copy(), np.ones(page.data.shape, bool)
    if change == "memory map":
        np.save(tmp_path / "a.npy", frame)
        frame = np.load(tmp_path / "a.npy", "r+")
    found = result.model.detect(frame, region=region)
    if change == "region":
        region[:, :300] = False
    else:
        frame[...] = page.data.T
    for use in USES.values():
        with pytest.raises(RoseCDLError, match="changed since it was searched"):
            np.asarray(use(found, found.detections.iloc[0]))
    frame[...], region[...] = page.data, True
    assert np.array_equal(np.asarray(found.mask), result.mask)


def test_the_mask_holds_where_rounding_gave_the_search_a_basin_more(result):
    events = result._search.events
    corner = events.basins.where(slice(1))._replace(at=np.array([(0, 0)]))
    events = replace(events, basins=Points.join([corner, events.basins]))
    other = replace(result, _search=replace(result._search, events=events), _shared={})
    assert result.mask.any()
    np.testing.assert_array_equal(other.mask, result.mask)
