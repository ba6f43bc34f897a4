import numpy as np
import pandas as pd
import pytest

from napari_rosecdl import Review, RoseCDLError


def test_a_new_review_shows_the_detections(review, result):
    columns = result.detections.columns
    pd.testing.assert_frame_equal(review.events[columns], result.detections, check_dtype=False, check_index_type=False)
    assert len(review.scores) == len(result.candidates)
    assert not review.has_unsaved_changes
    assert not review.can_undo


def test_the_threshold_hides_only_what_nobody_judged(review, result):
    review.judge([0], "accepted")
    review.judge(2, "rejected")
    added = review.add((4, 300))
    review.threshold = review.scores.max() + 1
    assert review.events["verdict"].to_dict() == {0: "accepted", 2: "rejected", added: "accepted"}
    assert review.result.detections.empty
    review.threshold = result.threshold
    assert set(review.events.index) == {*result.detections.index, added}


def test_judging_leaves_the_result_as_it_was(review, result):
    review.judge(review.events.index, "rejected")
    assert set(result.candidates["verdict"]) == {"unreviewed"}


def test_judging_a_pattern_spares_single_verdicts_unless_told(worked):
    pattern = worked.events["pattern"][1]
    members = worked.events.index[worked.events["pattern"] == pattern]
    assert len(members) > 2
    worked.judge_pattern(pattern, "accepted")
    assert worked.events["verdict"][1] == "rejected"
    assert set(worked.events["verdict"][members.drop(1)]) == {"accepted"}
    worked.judge_pattern(pattern, "rejected", overrule=True)
    assert set(worked.events["verdict"][members]) == {"rejected"}


def test_undo_walks_back_through_every_kind_of_change(review):
    steps = [
        lambda: review.judge(1, "rejected"),
        lambda: review.add((4, 300)),
        review.residual_pass,
        lambda: review.name_pattern(review.events["pattern"][0], "zed"),
        lambda: review.judge_pattern(review.events["pattern"][0], "accepted"),
    ]
    before = []
    for step in steps:
        before.append(review.events)
        step()
        assert not review.events.equals(before[-1])
    for table in reversed(before):
        changed = review.undo()
        pd.testing.assert_frame_equal(review.events, table)
    assert changed == [1]
    assert not review.can_undo
    assert review.undo() == []


def test_an_added_event_lies_where_it_was_put_with_its_box_inside_the_data(review):
    index = review.add((0.4, 598.6))
    event = review.events.loc[index]
    assert (event.y, event.x, event.verdict, event.origin) == (0, 599, "accepted", "added")
    assert (event.y_start, event.x_stop) == (0, 600)


def test_a_click_on_an_event_accepts_it_and_adds_no_twin(review):
    count = len(review.events)
    assert review.add(np.add(review.position(2), 1)) == 2
    assert len(review.events) == count
    assert review.events["verdict"][2] == "accepted"


def test_a_click_on_a_hidden_candidate_gives_no_twin_at_a_lower_threshold(review, result, near):
    position = tuple(np.add(review.position(2), 2))
    review.threshold = review.scores.max() + 1
    review.add(position)
    review.threshold = result.threshold
    assert near(review.events, position)[["y", "x", "origin"]].to_numpy().tolist() == [[*position, "added"]]


def test_views_hear_what_changed(review):
    heard = []
    review.changed.connect(heard.append)
    review.threshold += 0.01
    review.judge(0, "accepted")
    review.judge(0, "accepted")
    review.residual_pass()
    review.undo()
    review.undo()
    assert heard == ["threshold", "events", "result", "result", "events"]


def test_density_is_per_unit_area_and_leaves_out_the_rejected(review):
    count = len(review.events)
    review.judge(0, "rejected")
    review.judge(1, "accepted")
    row = review.counts().loc[-1]
    assert (row.events, row.accepted, row.rejected, row.unreviewed) == (count - 1, 1, 1, count - 2)
    assert row.density == pytest.approx((count - 1) / (516 * 0.5 * 600 * 0.25))
    assert row.density_unit == "per µm²"


def test_a_signal_has_a_rate(signal_result, signal_dataset):
    row = Review(signal_result, signal_dataset).counts().loc[-1]
    assert (row.density, row.density_unit) == (pytest.approx(len(signal_result.detections) / 80), "per s")


def test_a_stack_is_counted_per_frame_empty_frames_too(stack_result):
    review = Review(stack_result)
    review.judge(review.events.index[review.events["t"] == 0], "rejected")
    count = (review.events["t"] == 1).sum()
    assert review.counts_per_frame().to_numpy().tolist() == [[0, 0], [1, count]]
    assert review.counts()["per_frame"].sum() == count / 2 > 0


def test_a_review_of_ten_thousand_events_keeps_them_all_through_a_new_run(review, rare):
    y, x = np.mgrid[5:505:5, 5:505:5].reshape(2, -1)
    boxes = {"y_start": y, "y_stop": y + 1, "x_start": x, "x_stop": x + 1}
    review.annotate(pd.DataFrame({"y": y, "x": x, **boxes, "area": 1, "verdict": "accepted", "origin": "added"}))
    review.take_over(rare)
    added = review.events.query("origin == 'added' and verdict == 'accepted'")
    assert sorted(zip(added["y"], added["x"], strict=True)) == sorted(zip(y, x, strict=True))


@pytest.mark.parametrize(
    ("step", "cure"),
    [
        (lambda review: review.judge(0, "maybe"), "accepted"),
        (lambda review: review.judge([0, 10**7], "accepted"), "no such event"),
        (lambda review: review.judge(-1, "accepted"), "no such event"),
        (lambda review: review.judge_pattern(9, "accepted"), "no pattern 9"),
        (lambda review: review.name_pattern(-1, "zed"), "residual pass"),
        (lambda review: review.add((516, 3)), "y from 0 to 515"),
        (lambda review: review.add((np.nan, 3)), "not in the data"),
        (lambda review: review.add(3), "x from 0 to 599"),
        (lambda review: setattr(review, "threshold", np.nan), "finite"),
        (lambda review: review.annotate(pd.DataFrame({"y": [1]})), "lacks the columns x"),
        (lambda review: review.annotate(review.events.assign(y=9000)), "outside the data"),
        (lambda review: review.annotate(review.events.assign(y=np.nan)), "does not fit"),
    ],
)
def test_a_wrong_call_is_explained_and_changes_nothing(review, step, cure):
    before = review.events
    with pytest.raises(RoseCDLError, match=cure):
        step(review)
    pd.testing.assert_frame_equal(review.events, before)
    assert not review.can_undo
