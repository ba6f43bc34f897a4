"""Learning from verdicts, in the panel."""

import numpy as np
import tifffile

from napari_rosecdl import load_lesson, samples

SCENES = [samples.lattice_scene(256, seed, n_rare=10) for seed in range(3)]


def kinds(table, scene):
    distances = np.linalg.norm(table[["y", "x"]].to_numpy()[:, None] - scene.positions, axis=2)
    return np.array(scene.kinds)[distances.argmin(axis=1)]


def test_verdicts_on_one_file_rank_the_folder_and_the_open_images_and_can_be_undone(user, tmp_path):
    panel, page, scans = user.panel, user.panel.review_page, tmp_path / "scans"
    scans.mkdir()
    for name, scene in zip("ab", SCENES, strict=False):
        tifffile.imwrite(scans / f"{name}.tif", scene.data)
    user.viewer.add_image(SCENES[2].data, name="loose")
    user.settle()
    user.detect()
    loose = user.review
    user.click(page.learn)
    assert "at least 2 accepted or added events" in user.message
    user.viewer.open(scans, plugin="napari-rosecdl")
    user.settle()
    panel.detect_all()
    user.settle()

    is_wanted, events = kinds(user.review.events, SCENES[0]) == "vacancy", user.review.events.index
    user.review.judge(events[is_wanted], "accepted")
    user.review.judge(events[~is_wanted], "rejected")
    accepted = user.review.events.query("verdict == 'accepted'").set_index(["y", "x"])["area"].sort_index()
    user.click(panel.folder_bar.next)
    job = panel.workspace.folder.job
    panel.learn()
    user.click(panel.status.cancel)
    assert (len(user.review.events), len(loose.events), page.undo_lesson.isVisible()) == (10, 10, False)

    user.click(page.learn)
    assert "Ranked 3 images again with the lesson" in user.message
    assert "finds 5 of 5 accepted events and drops 5 of 5 rejected" in user.message
    assert kinds(user.review.events, SCENES[1]).tolist() == kinds(loose.events, SCENES[2]).tolist() == ["vacancy"] * 5
    assert len(user.marks()) == 5
    assert job.card(job.items[0]).n_judged == 10

    ((_, ranked),) = job.reviews(lambda _: None, job.items[:1])
    assert ranked.events.query("verdict == 'accepted'").set_index(["y", "x"])["area"].sort_index().equals(accepted)

    strongest_first = user.session.events.index.tolist()
    page.by_doubt.click()
    assert user.session.events.index.tolist() == strongest_first[::-1]
    assert user.session.current == strongest_first[-1]
    user.press("k")
    user.go_to("export")
    user.answer(tmp_path / "mine")
    user.click(panel.export_page.save_lesson)
    assert load_lesson(tmp_path / "mine.rosecdl-lesson").record.accepted == 5
    user.detect()
    assert user.message.startswith("With the lesson, found 5 events, 1 of them judged.")

    user.click(page.undo_lesson)
    assert (len(user.review.events), len(loose.events), page.undo_lesson.isVisible()) == (10, 10, False)
    assert (user.review.events["verdict"] == "accepted").sum() == 1
    assert job.card(job.items[0]).n_judged == 10
