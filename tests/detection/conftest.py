import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from napari_rosecdl import detect, samples


@pytest.fixture(scope="session")
def page():
    return samples.letters_scene(600, seed=1, n_rare=7)


@pytest.fixture(scope="session")
def result(page):
    return detect(page.data)


@pytest.fixture(scope="session")
def assert_found():
    """Checks that a table has one row near each true position, and no other."""

    def check(table, positions, within):
        positions = np.reshape(positions, (len(positions), -1))
        points = table[["y", "x"][-positions.shape[1] :]].to_numpy()
        assert len(points) == len(positions)
        distances = np.linalg.norm(points[:, None] - positions, axis=2)
        assert distances[linear_sum_assignment(distances)].max() <= within

    return check
