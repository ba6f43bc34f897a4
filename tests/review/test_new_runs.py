import numpy as np
import pandas as pd
import pytest

import napari_rosecdl as rosecdl
from napari_rosecdl import Review, RoseCDLError


def test_verdicts_names_and_added_events_survive_a_run_with_other_settings(worked, page, near):
    accepted, rejected = worked.position(0), worked.position(1)
    worked.take_over(rosecdl.detect(page.data, atom_size=27, random_state=5))
    for _ in ("after the run", "after its residual pass"):
        events = worked.events
        assert near(events, accepted)[["verdict", "name", "origin"]].to_numpy().tolist() == [
            ["accepted", "zed", "detected"]
        ]
        assert near(events, rejected)["verdict"].tolist() == ["rejected"]
        assert near(events, (4, 300), 0)["origin"].tolist() == ["added"]
        worked.residual_pass()
    assert near(worked.events, accepted)["pattern"].item() < len(worked.run.rare_atoms)


def test_a_judged_event_that_a_run_misses_stays_until_a_run_finds_it_again(review, result, page, near):
    (y, x), unjudged = review.position(0), review.position(1)
    review.judge(0, "accepted")
    region = np.ones(page.data.shape, dtype=bool)
    for row, column in ((y, x), unjudged):
        region[max(row - 30, 0) : row + 30, max(column - 30, 0) : column + 30] = False
    review.take_over(result.model.detect(page.data, region=region))
    assert near(review.events, (y, x))[["verdict", "origin"]].to_numpy().tolist() == [["accepted", "earlier"]]
    assert near(review.events, unjudged).empty
    counts = review.counts()
    assert counts["density"].sum() == pytest.approx(counts["events"].sum() / (region.sum() * 0.125))

    review.take_over(result)
    assert near(review.events, (y, x))[["verdict", "origin"]].to_numpy().tolist() == [["accepted", "detected"]]


def test_a_verdict_stays_on_its_own_plane(stack_result, result, page, near):
    twice = result.model.detect(np.stack([page.data, page.data]), "TYX")
    review = Review(stack_result)
    index = review.events.query("t == 1").index[0]
    position = review.position(index)[1:]
    review.judge(index, "rejected")
    review.take_over(twice)
    assert near(review.events, position).set_index("t")["verdict"].to_dict() == {0: "unreviewed", 1: "rejected"}


def test_a_name_does_not_spread_to_the_larger_pattern_that_swallows_its_events(review):
    review.annotate(review.events.loc[[0]].assign(pattern=0))
    review.name_pattern(0, "special")
    review.residual_pass()
    assert review.events.index[review.events["name"] == "special"].tolist() == [0]


def test_a_result_of_other_data_is_refused_and_nothing_is_lost(worked, signal_result):
    before = worked.events
    assert not worked.fits(signal_result)
    with pytest.raises(RoseCDLError, match="new review"):
        worked.take_over(signal_result)
    pd.testing.assert_frame_equal(worked.events, before)


def test_find_similar_brings_in_the_look_alikes_under_the_threshold(review, page, near):
    review.judge(0, "accepted")
    review.threshold = review.scores.max() + 1
    found = review.find_similar(0)
    events = review.events
    assert set(events.index) == {0, *found}
    assert [len(near(events, position)) for position in page.positions] == [1] * len(page.positions)
    assert set(events["pattern"]) == {0}
    assert set(events["verdict"][found]) == {"unreviewed"}
    review.undo()
    assert review.events.index.tolist() == [0]


def test_what_is_marked_normal_is_no_longer_flagged_but_verdicts_stay(review, page, near):
    review.judge(1, "accepted")
    kept = review.position(1)
    review.find_similar(0)
    before = review.events
    review.mark_normal(0)
    flagged = pd.concat([near(review.events, position) for position in page.positions])
    assert flagged["verdict"].tolist() == ["accepted"]
    assert len(near(flagged, kept)) == 1
    review.undo()
    pd.testing.assert_frame_equal(review.events, before)


def test_a_verdict_given_while_a_step_runs_is_kept(review):
    commit = review.plan_residual_pass()
    assert not review.can_undo
    review.judge(2, "rejected")
    commit()
    assert review.events["verdict"][2] == "rejected"
    assert review.events["pattern"][2] >= 0


def test_a_step_planned_on_a_replaced_run_is_refused(review, rare):
    commit = review.plan_find_similar(0)
    review.take_over(rare)
    with pytest.raises(RoseCDLError, match="do the step again"):
        commit()


def test_a_cancelled_step_changes_nothing(review):
    def cancel(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        review.mark_normal(0, progress=cancel)
    assert not review.can_undo
