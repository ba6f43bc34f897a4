"""Seeded fields of nuclei, for what look-alikes and controls must do."""

import numpy as np
from scipy import ndimage


def culture(seed, with_foci=0.0, side=320, spacing=40):
    """Grainy nuclei of any size and angle, and the centres of those that have three bright foci."""
    rng, z = np.random.default_rng(seed), np.arange(side) * 1j + np.arange(side)[:, None]
    grain = ndimage.gaussian_filter(rng.normal(size=z.shape), 1.5)
    centres = z[spacing // 2 :: spacing, spacing // 2 :: spacing].ravel()
    centres = rng.permutation(centres + rng.uniform(-5, 5, (len(centres), 2)) @ (1, 1j))
    image, count = np.zeros(z.shape), round(with_foci * len(centres))
    for n, centre in enumerate(centres):
        along = (z - centre) * np.exp(1j * rng.uniform(0, np.pi))
        image += rng.uniform(80, 110) * (
            np.hypot(along.real / rng.uniform(11, 14), along.imag / rng.uniform(8, 10)) < 1
        )
        for angle in np.arange(3 * (n < count)) * 2.1:
            image += 130 * np.exp(-np.square(np.abs(along - 4.5 * np.exp(1j * angle))) / 3)
    image = ndimage.gaussian_filter(image * (1 + 0.5 * grain), 0.8) + rng.normal(20, 2, z.shape)
    return image.astype(np.float32), np.c_[centres.real, centres.imag][:count]


def with_scale_bar(image):
    marked = image.copy()
    marked[-12:-6, -90:-20] = image.max() + np.ptp(image)
    return marked


def fundus(seed, lesions=2, height=0.5, side=384):
    """A mottled ground with a large bright disc on its left or its right, the disc's centre, and the dark lesions'."""
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[:side, :side]
    image = 100 + 40 * ndimage.gaussian_filter(rng.normal(size=y.shape), 2.5) + rng.normal(0, 1.5, y.shape)
    disc = side * np.array([height, (0.27, 0.73)[seed % 2]]) + rng.uniform(-30, 30, 2)
    image += 70 * ndimage.gaussian_filter(1.0 * (np.hypot(y - disc[0], x - disc[1]) < 24), 3)
    spots = np.c_[
        np.array([50, side - 50])[:lesions] + rng.uniform(-20, 20, lesions), rng.uniform(40, side - 40, lesions)
    ]
    for row, column in spots:
        image -= 50 * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 40)
    return image.astype(np.float32), disc, spots


def with_inclusions(depth=8, side=200):
    """Planes of a fine lattice with two bright bodies in it, and their masks. The second drifts."""
    rng, (z, y, x) = np.random.default_rng(0), np.mgrid[:depth, :side, :side]
    bodies = np.array(
        [(np.hypot(y - 50, x - 60) < 6) & (z >= 1) & (z < 4), (np.hypot(y - 140, x - 80 - 5 * z) < 8) & (z >= 3)]
    )
    lattice = np.cos(y * 0.7) * np.cos(x * 0.7) + rng.normal(0, 0.1, z.shape)
    return np.where(bodies.any(axis=0), 6, lattice).astype(np.float32), bodies


def smear(seed, side=420, apart=30):
    """Dark cells with pale centres that touch, and the centres of the odd ones: two drops and two with burrs."""
    rng, z = np.random.default_rng(seed), np.arange(side) * 1j + np.arange(side)[:, None]
    odd = np.array([90 + 90j, 100 + 320j, 310 + 110j, 330 + 300j])
    centres = list(odd)
    for place in rng.uniform(-10, side + 10, (4000, 2)) @ (1, 1j):
        if np.abs(np.array(centres) - place).min() > apart and np.abs(odd - place).min() > apart + 8:
            centres.append(place)
    density = np.zeros(z.shape)
    for n, centre in enumerate(centres):
        turn = np.angle((z - centre) * np.exp(1j * rng.uniform(0, 6.3)))
        waves = [0.45 * np.exp(-8 * turn**2), 0.12 * np.cos(12 * turn), 0.03 * np.cos(2 * turn)][min(n // 2, 2)]
        reach = np.abs(z - centre) / (rng.uniform(14.5, 16) * (1 + waves))
        density = np.maximum(density, (reach < 1) * (1 - 0.4 * np.exp(-8 * reach**2)))
    image = 200 - 90 * ndimage.gaussian_filter(density, 0.8) + rng.normal(0, 3, z.shape)
    return image.astype(np.float32), np.c_[odd.real, odd.imag]
