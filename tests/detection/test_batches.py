"""Tiles that are scored on a torch device, in batches, against the same tiles scored by the CPU's kernels."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from napari_rosecdl import RoseCDL, detect, samples
from napari_rosecdl.detection.arrays.filters import filtered, interpolated, smooth
from napari_rosecdl.detection.arrays.lines import along_lines
from napari_rosecdl.detection.arrays.scatter import quantile_where
from napari_rosecdl.detection.cues.cue import Dense
from napari_rosecdl.detection.cues.inputs import Inputs
from napari_rosecdl.detection.cues.texture import gradient_products
from napari_rosecdl.detection.events.merging import Owners
from napari_rosecdl.detection.gpu.resident import Resident, download
from napari_rosecdl.detection.gpu.views import BatchView
from napari_rosecdl.detection.prepare.background import block_levels
from napari_rosecdl.engine.fista import Fista

ON_TORCH = {"solver": "fista", "device": "cpu", "n_solver_steps": 5}


def assert_twins(function, tiles, *arguments, **options):
    expected = [function(*own, *arguments, **options) for own in zip(*tiles, strict=True)]
    found = function(*(Resident(torch.from_numpy(x)) for x in tiles), *arguments, **options)
    np.testing.assert_allclose(found.tensor.numpy(), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("seed", range(24))
def test_each_twin_gives_what_its_kernel_gives(seed):
    rng = np.random.default_rng(seed)
    height, width = shape = (1 if seed % 4 == 0 else int(rng.integers(2, 260))), int(rng.integers(3, 260))
    images, valid = rng.normal(size=(3, 2, *shape)).astype(np.float32), rng.random(shape) < rng.choice([0, 0.1, 0.9, 1])
    valid[: height // 2, : width // 3 * (seed % 2)] = False
    grey, masks = images[:, 0].copy(), np.stack([valid] * 3)
    assert_twins(smooth, [images], rng.uniform(0.3, 9), int(rng.choice([1, 2, 4, 8])))
    assert_twins(interpolated, [images], (2 * height, 3 * width), (-0.25, -0.33), (0.5, 1 / 3), extrapolates=True)
    assert_twins(interpolated, [images], (2 * height, 4 * width), (0.0, 0.0), (0.5, 0.25), extrapolates=False)
    assert_twins(filtered, [grey], rng.normal(size=(min(height, 6), 5)).astype(np.float32))
    assert_twins(along_lines, [grey], -1.0)
    assert_twins(quantile_where, [grey, masks], rng.random())
    assert_twins(block_levels, [images * valid], valid, (int(rng.integers(4, 60)),) * 2)
    assert_twins(gradient_products, [grey * valid, masks.astype(np.float32)])


def with_hole(frame):
    frame = frame.astype(np.float32)
    frame[..., 30:70, 20:120] = np.nan
    return frame


def coloured(frame):
    return frame * np.array([1, 0.7, 0.4])[:, None, None] + np.random.default_rng(0).normal(0, 1, (3, *frame.shape))


def saturated(frame):
    y, x = np.indices(frame.shape) - 150
    return np.minimum(frame + 30 * frame.max() * np.exp(-(y**2 + x**2) / 18), 1.2 * frame.max())


KINDS = {
    "letters": lambda seed: samples.letters(240, n_rare=2, seed=seed),
    "a lattice in colour": lambda seed: coloured(samples.lattice(200, n_rare=2, seed=seed)),
    "a lattice with a hole": lambda seed: with_hole(samples.lattice(200, n_rare=2, seed=seed)),
    "saturated stars": lambda seed: saturated(samples.stars(400, n_rare=5, seed=seed)),
    "heartbeats": lambda seed: samples.heartbeats(20_000, seed=seed).reshape(-1, 20_000),
}


def searched(kind):
    frames = np.stack([KINDS[kind](seed) for seed in range(3)])
    axes = "TCX" if kind == "heartbeats" else "TCYX" if frames.ndim == 4 else "TYX"
    return RoseCDL(device="cpu").fit(frames, axes).set_params(**ON_TORCH).detect(frames, axes)


@pytest.mark.usefixtures("one_tile_as_sample")
@pytest.mark.parametrize("kind", KINDS)
def test_a_batch_scores_as_its_tiles_do_on_the_cpu(kind, monkeypatch):
    came_down = []
    monkeypatch.setattr(
        "napari_rosecdl.detection.gpu.resident.download", lambda x: came_down.extend(found := download(x)) or found
    )
    found = searched(kind)._search
    rest = [i for i in range(3) if i not in found.sample]
    for i, (total, *parts) in zip(rest, came_down, strict=True):
        view = found.tile_scorer.coder.read(found.planes.cut(found.tiles[i].box), found.tiles[i], found.coded[i]).view
        expected = found.tile_scorer.scorer(view)
        assert (len(view.blemishes.saturated) > 0) == (kind == "saturated stars")
        np.testing.assert_allclose(total * (expected.total > 0), expected.total, rtol=2e-3, atol=0.02)
        for part, right in zip(parts, expected.parts, strict=True):
            np.testing.assert_allclose(part, right, rtol=2e-3, atol=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_no_dense_cue_reads_a_value_on_the_device(kind):
    """A tensor on "meta" has a shape and no values, so any wait for one is an error."""
    data = KINDS[kind](0)
    found = detect(data, "CX" if kind == "heartbeats" else "CYX"[-data.ndim :])._search
    scorer, tile = found.tile_scorer.scorer, found.tiles[0]
    view = found.tile_scorer.coder.read(found.planes.cut(tile.box), tile, found.coded[0]).view
    padded = torch.from_numpy(view.encoder.padded(view.image, view.valid, tile.edges).image[None]).to("meta")
    batch = Inputs(scorer.context, BatchView.of([view], padded))
    dense = [name for name, witness in scorer.witnesses.items() if isinstance(witness, Dense)]
    assert set(dense) == set(scorer.witnesses) - {"strength", "outline"} or dense == ["shape"]
    scorer = replace(scorer, scales=[scale for scale in scorer.scales if scale.witness in dense])
    total, _ = scorer.summed(view.valid, [x for name in dense for x in scorer.deviations_of(name, batch)])
    assert total.tensor.is_meta


def test_a_cue_that_needs_the_values_is_told_so():
    with pytest.raises(TypeError, match="cannot be Dense"):
        np.asarray(Resident(torch.zeros(2, 3)))


@pytest.mark.usefixtures("one_tile_as_sample")
def test_tiles_with_other_holes_or_no_pixels_share_a_job(assert_found):
    scene = samples.letters_scene(240, n_rare=2)
    frames = np.stack([scene.data] * 6).astype(np.float32)
    frames[1], frames[4, :3] = np.nan, np.nan
    events = RoseCDL(device="cpu").fit(scene.data).set_params(**ON_TORCH).detect(frames, "TYX").detections
    assert 1 not in set(events.t)
    for t in (0, 2, 3, 4, 5):
        assert_found(events[events.t == t], scene.positions, 8)


@pytest.mark.usefixtures("one_tile_as_sample")
@pytest.mark.parametrize("step", ["coding", "scoring"])
def test_a_batch_that_the_device_has_no_room_for_goes_tile_by_tile(monkeypatch, step):
    expected, code, refused = searched("letters").detections, Fista.code, []

    def refuse(*_):
        refused.append(step)
        raise torch.OutOfMemoryError("CUDA out of memory")

    if step == "coding":
        monkeypatch.setattr(Fista, "code", lambda *given: refuse() if len(given[1]) > 1 else code(*given))
    else:
        monkeypatch.setattr(BatchView, "of", refuse)
    found = searched("letters").detections
    assert refused
    np.testing.assert_allclose(found[["t", "y", "x", "score"]], expected[["t", "y", "x", "score"]], rtol=1e-3)


def test_the_mask_holds_where_rounding_gave_the_search_a_basin_more(result):
    events = result._search.events
    owners = [Owners(np.r_[[(0, 0)], peak], np.r_[-1, event]) for peak, event in events.owners]
    other = replace(result, _search=replace(result._search, events=events._replace(owners=owners)), _shared={})
    assert result.mask.any()
    np.testing.assert_array_equal(other.mask, result.mask)
