"""The confidence in the panel, and its setting for a pretrained network."""

from pathlib import Path

import pytest

from napari_rosecdl import add_to_viewer, load_review, samples, save_review


@pytest.mark.filterwarnings("ignore::napari_rosecdl.RoseCDLWarning")
def test_the_confidence_shows_after_detect_and_in_a_reopened_review(user, page_result, portrait, tmp_path):
    shown = user.panel.review_page.confidence
    user.viewer.add_image(portrait[::2, ::2])
    user.detect()
    notes = " ".join(user.review.notes)
    assert shown.reason.isVisible()
    assert shown.value.text().endswith(" (low)")
    assert shown.reason.text() == notes
    assert notes not in user.message
    save_review(user.review, tmp_path / "portrait.rosecdl")

    add_to_viewer(page_result, user.viewer)
    user.settle()
    assert shown.value.text() == f"Confidence {page_result.confidence:.2f}"
    assert (shown.value.isVisible(), shown.reason.isVisible()) == (True, False)

    user.viewer.open(tmp_path / "portrait.rosecdl", plugin="napari-rosecdl")
    user.settle()
    assert shown.reason.isVisible()
    assert shown.reason.text() == notes

    add_to_viewer(load_review(Path(__file__).parents[1] / "review/saved/version-1.rosecdl"), user.viewer)
    user.settle()
    assert (user.panel.review_page.isVisible(), shown.isVisible()) == (True, False)


def test_another_network_can_be_chosen_and_is_downloaded_only_by_detect(user, small_network, empty_cache):
    user.viewer.add_image(samples.letters(300))
    user.settle()
    settings = user.panel.detect_page.settings
    network = settings.backbone
    user.click(settings.fold.title)
    assert settings.values() == {}
    assert "47 MB" in network.cost.text()
    network.kind.setCurrentText("No network")
    assert settings.values() == {"backbone": None}
    network.kind.setCurrentText("Another network")
    assert "90 MB" in network.cost.text()
    assert settings.values() == {"backbone": "facebook/dinov2-small"}
    assert not empty_cache.exists()

    user.detect(wait=False)
    user.wait_until(lambda: "downloading" in user.message)
    user.click(user.panel.status.cancel)
    assert user.panel.workspace.current is None

    network.name.setText("./<b>Absent")
    user.detect()
    assert "./<b>Absent is neither a folder" in user.message

    user.answer(small_network)
    user.click(network.browse)
    assert "Nothing is downloaded" in network.cost.text()
    user.detect()
    assert user.review.result.model.backbone == str(small_network)
    assert repr(str(small_network)) in user.review.script()

    user.go_to("detect")
    settings.reset.click()
    assert settings.values() == {}
