"""A run says how far it can be trusted, and why not."""

import numpy as np
import pytest
from skimage import data as pictures

from napari_rosecdl import RoseCDLWarning, detect, samples


def weave(depth):
    """With twenty spots, whose depth is in units of the noise."""
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:500, :500]
    image = 4 * np.sin(y * 0.9) * np.sin(x * 0.8) + rng.normal(size=y.shape)
    for row in range(50, 500, 100):
        for column in range(70, 500, 120):
            image += depth * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 50)
    return image


def test_clear_events_are_trusted_and_need_no_note(result):
    assert result.confidence > 0.9
    assert result.notes == ()


def test_the_confidence_falls_as_events_sink_into_the_noise():
    clear, faint = detect(weave(3)), detect(weave(0.35))
    assert len(clear.detections) == 20
    assert len(faint.detections) < 15
    assert clear.confidence > 0.9 > 0.75 > faint.confidence


def test_silence_is_trusted_only_where_a_fault_would_show():
    tidy, untidy = detect(samples.letters(600, n_rare=0)), detect(pictures.grass(), backbone=None)
    assert tidy.detections.empty
    assert untidy.detections.empty
    assert tidy.confidence > 0.5 > untidy.confidence
    assert tidy.notes == ()
    assert "Lower the threshold" in untidy.notes[0]


@pytest.mark.parametrize("name", ["astronaut", "coffee"])
def test_a_photograph_whose_events_are_clear_still_gets_a_warning(name):
    with pytest.warns(RoseCDLWarning, match="Nothing seems to repeat") as caught:
        found = detect(getattr(pictures, name)())
    assert found.notes == (str(caught[0].message),)
    assert found.confidence < 0.75


@pytest.mark.parametrize("name", ["camera", "clock", "horse", "rocket", "shepp_logan_phantom"])
def test_a_photograph_gets_a_warning_and_low_confidence(name):
    with pytest.warns(RoseCDLWarning) as caught:
        found = detect(getattr(pictures, name)())
    assert found.confidence < 0.5
    assert found.notes == (str(caught[0].message),)
    assert caught[0].filename == __file__


def test_the_note_on_unlike_parts_names_a_cure_that_works():
    image = weave(3)
    image[:, 250:] = np.random.default_rng(1).normal(0, 0.05, (500, 250))
    with pytest.warns(RoseCDLWarning, match="unlike parts.*region"):
        assert detect(image).confidence < 0.5
    cured = detect(image, region=np.indices(image.shape)[1] < 250)
    assert (len(cured.detections), cured.notes) == (10, ())
    assert cured.confidence > 0.9


def test_a_new_threshold_and_the_residual_pass_keep_the_confidence(doubtful):
    assert doubtful.with_threshold(20).confidence == doubtful.residual_pass().confidence == doubtful.confidence


@pytest.mark.parametrize("lost", [np.s_[::2], np.s_[1::2], np.s_[:, ::2], np.s_[::3]])
def test_an_image_riddled_with_missing_pixels_gets_low_confidence_and_the_reason(lost):
    image = samples.lattice(256).astype(float)
    image[lost] = np.nan
    result = detect(image)
    assert 0 <= result.confidence < 0.5
    assert "Missing pixels are scattered" in result.notes[0]
