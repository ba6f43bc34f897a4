from dataclasses import replace

import numpy as np
import pytest
from astropy.wcs import WCS, Sip

import napari_rosecdl as rosecdl
from napari_rosecdl import samples


@pytest.fixture(scope="session")
def page():
    """Wider than high, so that swapped axes show."""
    scene = samples.letters_scene(side=600, seed=1)
    inside = scene.positions[:, 0] < 516
    return samples.Scene(scene.data[:516], scene.positions[inside], ("Z",) * inside.sum())


@pytest.fixture(scope="session")
def result(page):
    return rosecdl.detect(page.data, atom_size=25)


@pytest.fixture(scope="session")
def dataset(page):
    return rosecdl.Dataset(page.data, "YX", (0.5, 0.25), ("µm", "µm"), name="page")


@pytest.fixture(scope="session")
def sky_dataset(dataset):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN-SIP", "DEC--TAN-SIP"], [150, 30], [101, 51]
    wcs.wcs.cdelt = [-1 / 3600, 1 / 3600]
    bend = np.array([[0, 0, 1e-5], [0, 2e-5, 0], [0, 0, 0]])
    wcs.sip = Sip(bend, bend.T, None, None, wcs.wcs.crpix)
    return replace(dataset, wcs=wcs, scale=(1.0, 1.0), units=("arcsec", "arcsec"))


@pytest.fixture
def review(result, dataset):
    return rosecdl.Review(result, dataset)


@pytest.fixture(scope="session")
def rare(result):
    return result.residual_pass()


@pytest.fixture
def worked(rare, dataset):
    """A review with one of everything: an accepted, a rejected and an added event, and a name."""
    review = rosecdl.Review(rare, dataset)
    review.judge(0, "accepted")
    review.judge(1, "rejected")
    review.add((4, 300))
    review.name_pattern(review.events["pattern"][0], "zed")
    return review


@pytest.fixture(scope="session")
def stack_result(page, result):
    return result.model.detect(np.stack([samples.letters(600, n_rare=0)[:516], page.data]), "TYX")


@pytest.fixture(scope="session")
def signal_result():
    return rosecdl.detect(samples.heartbeats(20_000), atom_size=150)


@pytest.fixture(scope="session")
def signal_dataset(signal_result):
    time = np.datetime64("2020-01-01") + np.arange(20_000) * np.timedelta64(4, "ms")
    return rosecdl.Dataset(signal_result.data, "X", (0.004,), ("s",), time=time)


@pytest.fixture(scope="session")
def near():
    def near(events, position, reach=12):
        return events[(events[["y", "x"]] - list(position)).abs().max(axis=1) <= reach]

    return near
