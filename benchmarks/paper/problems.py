"""Seeded data whose true atoms are known. Arrays are `(N, C, *shape)`, and atoms `(K, C, *size)`."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import signal

from napari_rosecdl.engine.correlation import correlate

REG = 0.1
"""The paper's λ over λmax."""
NOISE = 0.1
WAVE_LENGTH = 64
WAVE_DENSITY = 0.004
LETTER_SIDE = 24
"""Of an atom: a letter and a few pixels round it."""
LINE_HEIGHT = 32


def as_images(array: np.ndarray) -> np.ndarray:
    """The engine's layout, in which a signal is an image of one row."""
    return np.ascontiguousarray(array[:, :, None] if array.ndim == 3 else array, np.float32)


def normalised(atoms: np.ndarray) -> np.ndarray:
    norms = np.sqrt(np.square(atoms).sum(axis=tuple(range(1, atoms.ndim)), keepdims=True))
    return (atoms / np.maximum(norms, 1e-12)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Problem:
    train: np.ndarray
    test: np.ndarray
    atoms: np.ndarray

    @property
    def is_signal(self) -> bool:
        return self.atoms.ndim == 3

    @property
    def size(self) -> tuple[int, ...]:
        return self.atoms.shape[2:]

    @cached_property
    def lambda_max(self) -> float:
        """For the true atoms, so that it is one number for every learner."""
        return float(correlate(as_images(self.test)[0], as_images(normalised(self.atoms))).max())

    @property
    def lam(self) -> float:
        return REG * self.lambda_max

    def random_patches(self, seed: int, count: int | None = None) -> np.ndarray:
        """The usual start of a dictionary learner: random patches of the data, but none of the emptier half."""
        rng, count = np.random.default_rng(seed), count or len(self.atoms)
        corners = rng.integers(np.subtract(self.train.shape[2:], self.size), size=(8 * count, len(self.size)))
        patches = np.stack([self.train[0][:, *map(slice, corner, corner + self.size)] for corner in corners])
        energy = np.square(patches).reshape(len(patches), -1).sum(axis=1)
        return normalised(patches[energy >= np.median(energy)][:count])


def waves(seed: int, count: int, length: int, channels: int = 2) -> Problem:
    """The paper's signals: a sine and a Gaussian atom at random, often overlapping places, plus noise."""
    rng, time = np.random.default_rng(seed), np.linspace(-1, 1, WAVE_LENGTH)
    sines = [np.sin(np.pi * cycles * time) * signal.windows.tukey(WAVE_LENGTH) for cycles in (2, 3)]
    bumps = [np.exp(-0.5 * (time / 0.2) ** 2), -np.exp(-0.5 * (time / 0.12) ** 2)]
    atoms = np.array([sines, bumps])[:, :channels]

    def signals(count: int, length: int) -> np.ndarray:
        shape = (count, len(atoms), 1, length - WAVE_LENGTH + 1)
        codes = (rng.random(shape) < WAVE_DENSITY) * rng.uniform(0.5, 1.5, shape)
        clean = signal.oaconvolve(codes, atoms[None], axes=-1).sum(axis=1)
        return (clean + rng.normal(0, NOISE, clean.shape)).astype(np.float32)

    return Problem(signals(count, length), signals(1, 20_000), atoms)


def glyphs(text: str) -> np.ndarray:
    font, drawn = ImageFont.load_default(LETTER_SIDE), []
    for letter in text:
        image = Image.new("L", (LETTER_SIDE, LETTER_SIDE))
        ImageDraw.Draw(image).text((LETTER_SIDE / 2, LETTER_SIDE / 2), letter, 255, font, "mm")
        drawn.append(np.asarray(image, np.float32)[None] / 255)
    return np.stack(drawn)


class Page(NamedTuple):
    image: np.ndarray
    centres: np.ndarray
    is_rare: np.ndarray


def page(rng: np.random.Generator, side: int, contamination: float) -> Page:
    """Words of R, O, S and E, in which that share of the letters is Z."""
    corners = []
    for top in range(12, side - LETTER_SIDE - 12, LINE_HEIGHT):
        left = 8 + rng.integers(16)
        while left < side - LETTER_SIDE - 8:
            corners.append((top + rng.integers(-3, 4), left))
            left += rng.integers(21, 26) + 16 * (rng.random() < 0.2)
    is_rare = rng.permutation(len(corners)) < round(contamination * len(corners))
    letters = glyphs("ROSEZ")[np.where(is_rare, 4, rng.integers(4, size=len(corners)))]
    image = rng.normal(0, NOISE, (1, side, side)).astype(np.float32)
    for (top, left), letter in zip(corners, letters, strict=True):
        image[:, top : top + LETTER_SIDE, left : left + LETTER_SIDE] += letter
    return Page(image, np.array(corners) + LETTER_SIDE // 2, is_rare)


def letters(seed: int, side: int, contamination: float = 0.0) -> Problem:
    rng = np.random.default_rng(seed)
    return Problem(page(rng, side, contamination).image[None], page(rng, 320, 0).image[None], glyphs("ROSE"))
