import numpy as np
import pandas as pd
import pytest

from napari_rosecdl import detect
from napari_rosecdl.detection.regions.tracks import link, track_table
from tests.cultures import with_inclusions


def events(*rows, side=10, cue="shape"):
    table = pd.DataFrame(rows, columns=["t", "y", "x", "score"]).assign(cue=cue, size=1)
    return table.assign(
        **{f"{a}_{end}": table[a] + k * side // 2 for a in "yx" for end, k in (("start", -1), ("stop", 1))}
    )


@pytest.mark.parametrize("axis", "TZ")
def test_each_body_is_one_track_with_its_extent_and_its_volume(axis):
    data, bodies = with_inclusions()
    result, name = detect(data, f"{axis}YX", backbone=None), axis.lower()
    tracks = result.tracks.sort_values("y")
    assert tracks[[f"{name}_start", f"{name}_stop"]].to_numpy().tolist() == [[1, 4], [3, 8]]
    assert np.allclose(tracks["size"], bodies.sum(axis=(1, 2, 3)), rtol=0.15)
    assert result.detections.groupby("track").score.max().equals(result.tracks.score)


def test_the_planes_of_any_other_axis_are_separate_fields():
    result = detect(with_inclusions()[0], "SYX", backbone=None)
    assert "track" not in result.detections
    assert len(result.tracks) == len(result.detections) >= 8
    assert result.with_threshold(1e9).tracks.empty


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([(0, 50, 50), (1, 44, 50), (1, 56, 50)], [0, 0, 0]),
        ([(0, 50, 50), (2, 51, 50), (5, 51, 50)], [0, 0, 1]),
        ([(0, 50, 50), (0, 50, 76), (1, 50, 62), (1, 50, 88)], [0, 1, 0, 1]),
        ([(0, 50, 50), (1, 50, 90)], [0, 1]),
        ([], []),
    ],
    ids=["divides", "blinks", "two move on", "too far", "none"],
)
def test_what_is_linked(rows, expected):
    assert link(events(*[(*row, 9) for row in rows]), "TYX").tolist() == expected


def test_hits_in_one_place_are_each_their_own():
    assert link(events((0, 5, 5, 9), (1, 5, 5, 9), cue="hit"), "TYX").tolist() == [0, 1]


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_the_events_changes_no_track(seed):
    rng = np.random.default_rng(seed)
    table = events(*np.c_[rng.integers(0, 6, 60), rng.uniform(0, 150, (60, 3))])
    order = rng.permutation(60)
    first, second = link(table, "TYX")[order], link(table.iloc[order], "TYX")
    assert ((first[:, None] == first) == (second[:, None] == second)).all()


def test_a_faint_tail_belongs_to_its_track_and_does_not_lengthen_it():
    table = events((2, 5, 5, 30), (1, 5, 5, 20), (3, 5, 5, 9), (4, 5, 5, 8))
    (track,) = track_table(table.assign(track=link(table, "TYX")), "TYX").to_dict("records")
    assert (track["t"], track["t_start"], track["t_stop"], track["events"]) == (2, 1, 3, 4)
