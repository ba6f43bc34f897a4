"""Lessons, taught on one image and judged on others."""

from copy import copy
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from sklearn.ensemble import ExtraTreesClassifier

import napari_rosecdl as rosecdl
from napari_rosecdl import Lesson, Review, RoseCDLError, load_lesson, samples, save_lesson, teach
from napari_rosecdl.detection.lessons.forest import Forest
from tests.cultures import culture

KEPT = Path(__file__).parent / "saved"


def lattice(seed):
    return samples.lattice_scene(320, seed, n_rare=12)


def kinds_of(table, scene):
    """The true kind of each row, or an empty string."""
    distances = np.linalg.norm(table[["y", "x"]].to_numpy()[:, None] - scene.positions, axis=2)
    return np.where(distances.min(axis=1) < 6, np.array(scene.kinds)[distances.argmin(axis=1)], "")


@pytest.fixture(scope="module")
def seen():
    return rosecdl.detect(lattice(0).data)


@pytest.fixture(scope="module")
def unseen():
    return rosecdl.detect(lattice(1).data)


def wanting(result, kind):
    review = Review(result)
    is_wanted = kinds_of(review.events, lattice(0)) == kind
    review.judge(review.events.index[is_wanted], "accepted")
    review.judge(review.events.index[~is_wanted], "rejected")
    return review


@pytest.fixture(scope="module")
def lesson(seen):
    return teach(wanting(seen, "vacancy"))


@pytest.fixture(scope="module")
def naming(seen):
    review = Review(seen.residual_pass())
    review.judge(review.events.index, "accepted")
    for pattern, kind in set(zip(review.events["pattern"], kinds_of(review.events, lattice(0)), strict=True)):
        review.name_pattern(pattern, f"={kind}'s")
    return teach([review])


@pytest.mark.parametrize("kind", ["vacancy", "dopant"])
def test_another_image_gives_only_the_kind_that_was_accepted(seen, unseen, kind):
    lesson = teach(wanting(seen, kind))
    assert set(kinds_of(unseen.detections, lattice(1))) == {"vacancy", "dopant"}
    assert kinds_of(unseen.with_lesson(lesson).detections, lattice(1)).tolist() == [kind] * 6
    assert "finds 6 of 6 accepted events and drops 6 of 6 rejected" in lesson.summary


def test_clicks_teach_what_the_first_run_missed_and_lose_nothing_that_it_found():
    def smudged(seed, run):
        """Faint blobs, beside defects that outshine them."""
        y, x = np.indices((320, 320))
        places = np.mgrid[40:300:60, 40:300:60].reshape(2, -1).T
        places = places[np.linalg.norm(places[:, None] - lattice(seed).positions, axis=2).min(axis=1) > 25][:8]
        blobs = sum(np.exp(-0.5 * (np.hypot(y - row, x - column) / 5) ** 2) for row, column in places)
        result = rosecdl.detect(lattice(seed).data + 0.06 * blobs, random_state=run)
        return result, samples.Scene(None, places, ("blob",) * 8)

    counts = []
    for run in range(5):
        (first, clicked), (second, truth) = smudged(0, run), smudged(1, run)
        review = Review(first)
        for place in clicked.positions:
            review.add(place)
        assert (kinds_of(second.detections, truth) == "blob").sum() <= 2
        taught = second.with_lesson(teach(review))
        counts.append((kinds_of(taught.detections, truth) == "blob").sum())
        assert (kinds_of(taught.detections, lattice(1)) != "").sum() == 12
        assert len(taught.detections) == 12 + counts[-1]
    # One run finds 6 to 8, with its seed.
    assert min(counts) >= 6
    assert np.median(counts) >= 7


def test_new_events_get_the_names_of_their_kinds_and_keep_them(naming, unseen):
    review = Review(unseen.with_lesson(naming))
    expected = [f"={kind}'s" for kind in kinds_of(review.events, lattice(1))]
    assert review.result.detections["name"].tolist() == review.events["name"].tolist() == expected
    assert not review.has_unsaved_changes
    review.residual_pass()
    review.apply_lesson(naming)
    assert review.events["name"].tolist() == expected
    assert sorted(review.pattern_names.values()) == sorted(naming.names)


def test_a_signal_is_taught_too(signal_result):
    review, scene = Review(signal_result), samples.heartbeats_scene(20_000, seed=3, n_rare=4)
    review.judge(review.events.index, "accepted")
    found = signal_result.model.detect(scene.data, lesson=teach(review)).detections
    assert np.abs(np.sort(found["x"]) - np.sort(scene.positions.ravel())).max() < 60


def test_every_way_to_a_taught_result_gives_the_same(lesson, unseen, tmp_path):
    save_lesson(lesson, tmp_path / "a.rosecdl-lesson")
    expected = unseen.with_lesson(lesson)
    for result in (
        rosecdl.detect(unseen.data, "YX", lesson=load_lesson(tmp_path / "a.rosecdl-lesson")),
        unseen.model.detect(da.from_array(unseen.data, 100), lesson=Lesson.from_text(lesson.to_text())),
    ):
        assert_frame_equal(result.candidates, expected.candidates)
    peaks = tuple(expected.detections[["y", "x"]].to_numpy().T)
    assert np.asarray(result.score)[peaks] == pytest.approx(expected.detections["score"].to_numpy())
    assert expected.mask[peaks].all()
    assert_frame_equal(expected.with_lesson(None).candidates, unseen.candidates)


def test_a_stack_with_a_blank_plane_and_a_region_teaches_and_is_taught(seen):
    stack, region = np.stack([np.zeros((320, 320)), *[seen.data] * 5]), np.indices((320, 320))[0] > 8
    review = Review(seen.model.detect(stack, "TYX", region=region))
    third = review.events.query("t == 3")
    is_wanted = kinds_of(third, lattice(0)) == "dopant"
    review.judge(third.index[is_wanted], "accepted")
    review.judge(third.index[~is_wanted], "rejected")
    review.apply_lesson(teach(review))
    assert kinds_of(review.result.detections, lattice(0)).tolist() == ["dopant"] * 5 * is_wanted.sum()


def test_a_taught_review_keeps_its_verdicts_and_is_undone_saved_and_scripted(seen, tmp_path):
    review = wanting(seen, "vacancy")
    before = review.events
    review.apply_lesson(teach(review))
    assert sorted(review.events["verdict"]) == sorted(before["verdict"])

    rosecdl.save_review(review, tmp_path / "a.rosecdl")
    reopened = rosecdl.load_review(tmp_path / "a.rosecdl")
    assert teach(reopened).to_text() == teach(review).to_text()
    assert_frame_equal(reopened.resume().candidates, review.result.candidates)
    save_lesson(review.result.lesson, tmp_path / "a.rosecdl-lesson")
    assert "load_lesson" in review.script()
    for script in (review.script(), reopened.script()):
        names = {"data": seen.data}
        exec(script, names)
        assert_frame_equal(names["result"].detections, review.result.detections)

    review.undo()
    assert_frame_equal(review.events, before)


def test_too_few_verdicts_and_other_data_are_told_what_is_needed(seen, lesson, signal_result):
    review = Review(seen)
    for step, count in (("rejected", "are 0"), ("accepted", "is 1")):
        review.judge(range(1 if step == "accepted" else 5), step)
        with pytest.raises(RoseCDLError, match=f"at least 2 accepted or added events, and there {count}"):
            teach(review)
    review.judge(1, "accepted")
    assert teach(review).record[:2] == (2, 3)
    beats = Review(signal_result)
    beats.judge(0, "accepted")
    for call, cause in (
        (lambda: teach([review, beats]), "an image of 1 channel, and another of a signal"),
        (lambda: teach(seen), "Give a `Review`"),
        (lambda: teach([]), "at least 2"),
        (lambda: signal_result.with_lesson(lesson), "the data is a signal"),
        (lambda: rosecdl.detect(np.dstack([seen.data] * 3), lesson=lesson), "the data is an image of 3 channels"),
        (lambda: rosecdl.detect(seen.data, lesson="a.rosecdl-lesson"), "`load_lesson`"),
        (lambda: Lesson.from_text(lesson.to_text()[:-40]), "cut or changed"),
    ):
        with pytest.raises(RoseCDLError, match=cause):
            call()


def test_a_lesson_with_a_network_needs_that_network(seen, unseen, lesson, small_network):
    first, second = (copy(x.model).set_params(backbone=small_network).detect(x.data) for x in (seen, unseen))
    own = teach(wanting(first, "vacancy"))
    for either in (own, lesson):
        assert kinds_of(second.with_lesson(either).detections, lattice(1)).tolist() == ["vacancy"] * 6
    with pytest.raises(RoseCDLError, match=r"taught with the backbone .* and this run has none"):
        rosecdl.detect(unseen.data, lesson=own)


def test_the_first_version_of_a_lesson_and_the_third_of_a_review_still_work(unseen):
    found = unseen.with_lesson(load_lesson(KEPT / "version-1.rosecdl-lesson")).detections
    assert found["name"].tolist() == [f"={kind}'s" for kind in kinds_of(found, lattice(1))]
    assert len(found) == 12
    review = rosecdl.load_review(KEPT / "version-3.rosecdl")
    assert sorted(review.events["verdict"]) == ["accepted", "accepted", "rejected", "rejected"]
    assert len(review.resume().detections) == 2


@settings(derandomize=True, deadline=None, max_examples=10)
@given(seed=st.integers(0, 1000), n_classes=st.integers(2, 4))
def test_the_stored_trees_vote_as_those_that_were_grown(seed, n_classes):
    rows = np.random.default_rng(seed).normal(size=(200, 5)).astype(np.float32)
    grown = ExtraTreesClassifier(3, min_samples_leaf=2, random_state=seed).fit(rows[:80], np.arange(80) % n_classes)
    forest = Forest.of(grown.estimators_)
    assert forest.is_sound(n_classes - 1)
    assert forest(rows) == pytest.approx(grown.predict_proba(rows)[:, 1:], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("forest/children", 0),
        ("forest/feature", 10**6),
        ("forest/roots", -1),
        ("weights", np.nan),
        ("names/cut", np.inf),
    ],
)
def test_trees_that_loop_or_reach_outside_are_never_walked(naming, name, value):
    fields, arrays = naming.to_state()
    changed = arrays[name].copy()
    changed[0] = value
    with pytest.raises(ValueError, match="out of range"):
        Lesson.from_state(fields, arrays | {name: changed})


@pytest.mark.parametrize("way", ["in memory", "lazy", "reopened"])
def test_what_is_accepted_keeps_its_pixels_through_lessons_runs_saving_and_the_script(seen, lesson, tmp_path, way):
    def labelled(review):
        rosecdl.export(review, tmp_path / "labels.tif", labels=True)
        labels = tifffile.imread(tmp_path / "labels.tif")
        accepted = review.events.query("verdict == 'accepted'")
        return {(e.y, e.x, e.area): np.flatnonzero(labels == e.Index + 1).tolist() for e in accepted.itertuples()}

    review = Review(seen.model.detect(da.from_array(seen.data, 100)) if way == "lazy" else seen)
    review.judge(review.events.index[:8], "accepted")
    review.add((100, 7))
    before = labelled(review)
    if way == "reopened":
        rosecdl.save_review(review, tmp_path / "a.rosecdl")
        review = rosecdl.load_review(tmp_path / "a.rosecdl")
    review.apply_lesson(lesson)
    assert not np.array_equal(np.asarray(review.result.mask), seen.mask)
    assert labelled(review) == before
    review.take_over(rosecdl.detect(seen.data, atom_size=40))
    review.residual_pass()
    rosecdl.save_review(review, tmp_path / "a.rosecdl")
    exec(review.script(), names := {"data": seen.data})
    for same in (review, rosecdl.load_review(tmp_path / "a.rosecdl"), names["review"]):
        assert labelled(same) == before


def test_a_lesson_is_taught_again_from_the_examples_in_its_file_and_its_text_holds_none():
    lesson, scene = load_lesson(KEPT / "version-2.rosecdl-lesson"), lattice(1)
    for taught in (lesson, teach(lesson)):
        kinds = kinds_of(rosecdl.detect(scene.data, lesson=taught).detections, scene)
        assert kinds.tolist() == ["vacancy"] * scene.kinds.count("vacancy")
    with pytest.raises(RoseCDLError, match="no examples"):
        teach(Lesson.from_text(lesson.to_text()))


@pytest.mark.filterwarnings("ignore:Nothing seems to repeat")
def test_a_lesson_does_not_mark_the_ordinary_cells_of_another_stain():
    review = Review(rosecdl.detect(culture(1, 0.08)[0]))
    review.judge(review.events.index, "accepted")
    # Here every nucleus has what was rare there.
    assert len(rosecdl.detect(culture(2, 1.0)[0], lesson=teach(review)).detections) <= 6
