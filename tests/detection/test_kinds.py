"""The residual pass on rare objects that lie at any angle."""

import numpy as np
import pytest
from scipy import ndimage

from napari_rosecdl import detect

CELL = 40
STROKES = {
    "O": [(-7, -5), (-7, 5), (7, 5), (7, -5), (-7, -5)],
    "Z": [(-7, -7), (-7, 7), (7, -7), (7, 7)],
    "L": [(-8, -4), (6, -4), (6, 5)],
    "V": [(-7, -5), (7, 0), (-7, 5)],
    "X": [(-7, -7), (7, 7), (0, 0), (7, -7), (-7, 7)],
}


def stroke(corners, degrees=0.0, width=1.0):
    """A cell with a line through (row, column) corners, turned anticlockwise on the screen."""
    points = np.array([complex(x, y) for y, x in corners]) * np.exp(-1j * np.radians(degrees))
    path = np.linspace(points[:-1], points[1:], 60).ravel()
    y, x = np.mgrid[:CELL, :CELL] - CELL // 2
    return np.exp(-(np.abs((x + 1j * y)[..., None] - path).min(axis=2) ** 2) / (2 * width**2))


def letter(name, degrees=0.0):
    return stroke(STROKES[name], degrees)


def scene(common, rare, side=800):
    """Cells at random places that keep their objects apart, and the centres of the rare ones."""
    rng = np.random.default_rng(0)
    image, corners = rng.normal(0, 0.02, (side, side)), np.empty((0, 2), int)
    for corner in rng.integers(0, side - CELL, (700, 2)):
        if (np.abs(corners - corner).max(axis=1) > 0.7 * CELL).all():
            corners = np.vstack([corners, corner])
    for n, (y, x) in enumerate(corners):
        image[y : y + CELL, x : x + CELL] += rare[n] if n < len(rare) else common(rng)
    return image, corners[: len(rare)] + CELL // 2


def page(rare):
    upright = letter("O")
    return scene(lambda _: upright, rare)


def sky(rare):
    star = stroke([(0, 0), (0, 0)], width=2.0)
    return scene(lambda rng: rng.uniform(0.5, 3) * star, rare)


def tracks(count):
    rng, cells = np.random.default_rng(1), np.zeros((count, CELL, CELL))
    for cell, length in zip(cells, np.linspace(6, 15, count), strict=True):
        path = np.arange(-length / 2, length / 2) * np.exp(1j * rng.uniform(0, np.pi)) + CELL // 2 * (1 + 1j)
        cell[path.imag.round().astype(int), path.real.round().astype(int)] = rng.uniform(2, 5)
    return list(cells)


def nearest(table, centres):
    distances = np.linalg.norm(table[["y", "x"]].to_numpy() - centres[:, None], axis=2)
    assert distances.min(axis=1).max() < CELL / 3
    return table.iloc[distances.argmin(axis=1)]


def patterns(image, centres, **settings):
    return nearest(detect(image, **settings).residual_pass().detections, centres).pattern.tolist()


ANGLES = np.array([0, 40, 95, 130, 175, 220, 260, 310])


@pytest.fixture(scope="module")
def turned_letters():
    """Eight Ls and five Zs at any angle, three upright Vs and one X."""
    rare = [letter("L", a) for a in ANGLES] + [letter("Z", a) for a in (10, 45, 80, 115, 150)]
    image, centres = page([*rare, *[letter("V")] * 3, letter("X", 20)])
    return image, centres, detect(image).residual_pass()


def test_tracks_of_any_angle_and_length_are_one_kind():
    assert patterns(*sky(tracks(20))) == [0] * 20


@pytest.mark.parametrize("count", [3, 8])
def test_tracks_and_hot_spots_are_two_kinds(count):
    spots = [4 * stroke([(0.1 * n, 0.3)] * 2, width=0.8) for n in range(count)]
    assert patterns(*sky(tracks(16) + spots)) == [0] * 16 + [1] * count


def test_turned_letters_are_sorted_by_shape_and_a_one_off_is_left_alone(turned_letters):
    _, centres, rare = turned_letters
    assert nearest(rare.detections, centres).pattern.tolist() == [0] * 8 + [1] * 5 + [2] * 3 + [-1]
    assert rare.model.n_atoms_ == 3
    assert np.square(rare.model.atoms_).sum(axis=(1, 2, 3)) == pytest.approx(1, abs=1e-4)


def test_occurrences_give_each_angle_anticlockwise_from_the_atom(turned_letters):
    _, centres, rare = turned_letters
    angles = nearest(rare.occurrences, centres[:16]).angle.to_numpy()
    off = (angles[:8] - angles[0] - ANGLES + 180) % 360 - 180
    assert np.abs(off).max() <= 5
    assert angles[13:].tolist() == [0] * 3

    atom, first = rare.model.atoms_[0, 0], nearest(rare.occurrences, centres[1:2]).iloc[0]
    top, left = int(first.y) - atom.shape[0] // 2, int(first.x) - atom.shape[1] // 2
    seen = rare.data[top : top + atom.shape[0], left : left + atom.shape[1]]
    assert np.corrcoef(seen.ravel(), ndimage.rotate(atom, first.angle, reshape=False).ravel())[0, 1] > 0.8


def test_the_reconstruction_draws_each_occurrence_at_its_angle(turned_letters):
    image, centres, rare = turned_letters
    for y, x in centres[:16]:
        cell = np.s_[y - 13 : y + 14, x - 13 : x + 14]
        assert np.linalg.norm((image - rare.reconstruction)[cell]) < 0.35 * np.linalg.norm(image[cell])


def test_activations_hold_the_occurrences_in_one_map_for_each_kind(turned_letters):
    image, _, rare = turned_letters
    activations, table = rare.activations.compute(), rare.occurrences
    assert activations.shape == (3, *image.shape)
    assert np.count_nonzero(activations) == len(table) == 16
    assert activations[table.atom, table.y, table.x] == pytest.approx(table.amplitude.to_numpy(), rel=1e-5)


def test_a_letter_at_two_fixed_angles_is_two_kinds():
    assert patterns(*page([letter("Z")] * 6 + [letter("Z", 90)] * 4)) == [0] * 6 + [1] * 4


def test_objects_larger_than_the_common_atom_get_atoms_that_hold_them():
    image, centres = sky([2 * letter("L", a) for a in ANGLES] + [2 * letter("Z", a) for a in (10, 45, 80, 115, 150)])
    rare = detect(image, atom_size=13).residual_pass()
    assert nearest(rare.detections, centres).pattern.tolist() == [0] * 8 + [1] * 5
    assert min(rare.model.atom_size_) > 18
    assert len(rare.occurrences) == 13


def test_events_beyond_the_examples_are_sorted_too_in_a_stack_with_channels():
    image, centres = sky(tracks(25))
    stack = np.stack([np.rot90(image, n) for n in range(4)] + [image.T, image[::-1]])
    rare = detect(stack[:, None] * np.array([1, 0.5])[:, None, None], axes="TCYX").residual_pass()
    assert (rare.detections.pattern == 0).sum() == 6 * len(centres)
    assert rare.reconstruction.shape == rare.data.shape
