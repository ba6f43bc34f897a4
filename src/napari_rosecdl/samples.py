"""Seeded sample data with a few rare things in it.

`letters`, `lattice`, `stars`, `night`, `cells` and `heartbeats` give a float32 array. Each has a `..._scene` twin that
takes the same arguments and also tells where the rare things are.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

HEARTBEAT_RATE = 250
"""Samples per second of `heartbeats`."""
ELECTRONS_PER_UNIT = 400
"""The dose of `lattice`, which sets its noise."""

_Floats = NDArray[np.floating[Any]]


class Scene(NamedTuple):
    data: NDArray[np.float32]
    positions: NDArray[np.int_]
    """The centres of the rare things, one row each: `(y, x)`, or `(x,)` in a signal."""
    kinds: tuple[str, ...]


def letters(side: int = 768, seed: int = 0, n_rare: int | None = None) -> NDArray[np.float32]:
    """A page of R, O, S and E, bright on dark, with a few Zs."""
    return letters_scene(side, seed, n_rare).data


def lattice(side: int = 512, seed: int = 0, n_rare: int | None = None) -> NDArray[np.float32]:
    """A honeycomb crystal as an electron microscope sees it, with vacancies and heavy dopants."""
    return lattice_scene(side, seed, n_rare).data


def stars(side: int = 512, seed: int = 0, n_rare: int | None = None) -> NDArray[np.float32]:
    """A star field in counts, with the tracks of cosmic rays."""
    return stars_scene(side, seed, n_rare).data


def night(side: int = 512, seed: int = 0, n_rare: int | None = None) -> NDArray[np.float32]:
    """A CCD frame in counts: stars and a galaxy, with a satellite's trail and many cosmic-ray hits."""
    return night_scene(side, seed, n_rare).data


def cells(side: int = 512, seed: int = 0, n_rare: int | None = None) -> NDArray[np.float32]:
    """Fluorescent nuclei in counts, of which a few have bright foci, are lobed, or are condensed as in a division."""
    return cells_scene(side, seed, n_rare).data


def heartbeats(length: int = 30_000, seed: int = 0, n_rare: int | None = None) -> NDArray[np.float32]:
    """An ECG-like signal in mV, with a few wide, inverted beats."""
    return heartbeats_scene(length, seed, n_rare).data


def letters_scene(side: int = 768, seed: int = 0, n_rare: int | None = None) -> Scene:
    rng = np.random.default_rng(seed)
    glyphs = _glyphs()
    half = np.array(glyphs["Z"].shape) // 2
    places = []
    for y in range(24, side - 24, 34):
        x = 24 + int(rng.integers(16))
        while x < side - 24:
            places.append((y + int(rng.integers(-3, 4)), x))
            is_word_end = rng.random() < 0.2
            x += int(rng.integers(21, 26)) + 16 * is_word_end
    centres = np.array(places, dtype=int).reshape(-1, 2)
    rare = _spread(rng, centres, (side, side), _how_many(n_rare, len(centres) // 50), gap=64)
    text = rng.choice(list("ROSE"), len(centres))
    text[rare] = "Z"
    page = rng.normal(0.05, 0.01, (side, side))
    for letter, (top, left) in zip(text, centres - half, strict=True):
        glyph = glyphs[letter]
        page[top : top + glyph.shape[0], left : left + glyph.shape[1]] += 0.9 * glyph
    return Scene(page.astype(np.float32), centres[rare], ("Z",) * len(rare))


def lattice_scene(side: int = 512, seed: int = 0, n_rare: int | None = None) -> Scene:
    rng = np.random.default_rng(seed)
    period, turn = 14.0, rng.uniform(0.05, 0.45)
    basis = period * np.array([[np.sin(a), np.cos(a)] for a in (turn, turn + np.pi / 3)])
    reach = int(side / period) + 3
    cells = np.mgrid[-reach:reach, -reach:reach].reshape(2, -1).T
    sites = np.concatenate([cells, cells + 1 / 3]) @ basis + side / 2
    sites = sites[((sites > -period) & (sites < side + period)).all(axis=1)]
    rare = _spread(rng, sites, (side, side), _how_many(n_rare, len(sites) // 250), gap=4 * period)
    weights = rng.normal(1, 0.02, len(sites))
    weights[rare[0::2]], weights[rare[1::2]] = 0, 2.2
    image = np.full((side, side), 0.15)
    for site, weight in zip(sites + rng.normal(0, 0.08, sites.shape), weights, strict=True):
        _add_spot(image, site, 2.0, weight)
    image = rng.poisson(image * ELECTRONS_PER_UNIT) / ELECTRONS_PER_UNIT
    kinds = tuple(("vacancy", "dopant")[i % 2] for i in range(len(rare)))
    return Scene(image.astype(np.float32), sites[rare].round().astype(int), kinds)


def stars_scene(side: int = 512, seed: int = 0, n_rare: int | None = None) -> Scene:
    rng = np.random.default_rng(seed)
    image = 200 + np.linspace(0, 15, side) * np.ones((side, 1))
    n_stars = side * side // 700
    for place, peak in zip(rng.uniform(0, side, (n_stars, 2)), 120 * 12 ** rng.random(n_stars) ** 2, strict=True):
        _add_spot(image, place, 1.9, peak)
    places = rng.integers(0, side, (400, 2))
    hits = places[_spread(rng, places, (side, side), _how_many(n_rare, n_stars // 40), gap=48)]
    for y, x in hits:
        angle, half_length = rng.uniform(0, np.pi), rng.uniform(3, 8)
        end = half_length * np.array([np.sin(angle), np.cos(angle)])
        track = _stroke((21, 21), np.array([10 - end, 10 + end]), width=1.0)
        image[y - 10 : y + 11, x - 10 : x + 11] += rng.uniform(500, 1200) * track
    return Scene(rng.poisson(image).astype(np.float32), hits, ("cosmic ray",) * len(hits))


def night_scene(side: int = 512, seed: int = 0, n_rare: int | None = None) -> Scene:
    rng = np.random.default_rng(seed)
    y, x = np.indices((side, side))
    image = 200 + 500 * np.exp(-np.hypot(y + 0.6 * x - 1.14 * side, 0.5 * (x - 0.72 * side)) / (side / 50))
    n_stars = side * side // 600
    for place, peak in zip(rng.uniform(0, side, (n_stars, 2)), 80 * 40 ** rng.random(n_stars) ** 2, strict=True):
        _add_spot(image, place, 1.3, peak)
    count, middle, slope = _how_many(n_rare, n_stars // 10), (int(0.35 * side), side // 2), rng.uniform(0.3, 0.7)
    places = rng.integers(0, side, (20 * count, 2))
    places = places[np.abs(places[:, 0] - middle[0] + slope * (places[:, 1] - middle[1])) > 16]
    hits = places[_spread(rng, places, (side, side), max(count - 1, 0), gap=22)]
    for row, column in hits:
        angle, half_length = rng.uniform(0, np.pi), 0.1 + 6 * rng.random() ** 3
        end = half_length * np.array([np.sin(angle), np.cos(angle)])
        track = _stroke((21, 21), np.array([10 - end, 10 + end]), width=1.0)
        image[row - 10 : row + 11, column - 10 : column + 11] += rng.uniform(400, 2000) * track
    if count:
        image += 70 * np.exp(-0.5 * ((y - middle[0] + slope * (x - middle[1])) / np.hypot(1, slope) / 1.3) ** 2)
    kinds = ("trail", *["cosmic ray"] * len(hits))[:count]
    return Scene(rng.poisson(image).astype(np.float32), np.vstack([middle, hits])[:count], kinds)


def cells_scene(side: int = 512, seed: int = 0, n_rare: int | None = None) -> Scene:
    from scipy import ndimage  # slow to load, and the panel opens without it

    rng, reach = np.random.default_rng(seed), 24
    places = rng.integers(reach, side - reach, (side * side // 200, 2))
    places = rng.permutation(places[_spread(rng, places, (side, side), side * side // 2400, gap=31)])
    kinds = (("foci", "lobed", "condensed") * len(places))[: min(_how_many(n_rare, len(places) // 18), len(places))]
    image, square = np.zeros((side, side)), np.arange(-reach, reach)
    for n, (y, x) in enumerate(places):
        kind, at = (
            kinds[n] if n < len(kinds) else "",
            (square + 1j * square[:, None]) * np.exp(2j * np.pi * rng.random()),
        )
        radius, stretch, light = rng.uniform(10, 13), rng.uniform(1, 1.2), rng.uniform(0.8, 1.2)
        radius, stretch, light = (7, 1.6, 2.4) if kind == "condensed" else (radius, stretch, light)
        edge = radius * (1 + 0.3 * (kind == "lobed") * np.cos(3 * np.angle(at)))
        nucleus = light * (np.hypot(at.real / stretch, at.imag * stretch) < edge)
        for turn in rng.uniform(0, 1, 4 * (kind == "foci")) + 1.57 * np.arange(4 * (kind == "foci")):
            nucleus += 1.8 * np.exp(-np.square(np.abs(at - 0.5 * radius * np.exp(1j * turn))) / 3)
        image[y - reach : y + reach, x - reach : x + reach] += nucleus
    grain = ndimage.gaussian_filter(rng.normal(size=image.shape), 1.5)
    image = rng.poisson(100 + 500 * ndimage.gaussian_filter(image * (1 + 0.4 * grain), 0.9))
    return Scene(image.astype(np.float32), places[: len(kinds)], kinds)


def heartbeats_scene(length: int = 30_000, seed: int = 0, n_rare: int | None = None) -> Scene:
    rng = np.random.default_rng(seed)
    # Each wave of a beat: its time in s, its width in s, its height in mV.
    usual = [(-0.17, 0.022, 0.13), (-0.028, 0.009, -0.14), (0, 0.011, 1.1), (0.03, 0.01, -0.25), (0.24, 0.045, 0.3)]
    odd = [(-0.05, 0.02, 0.35), (0.01, 0.035, -1.1), (0.2, 0.06, 0.5)]
    half = int(0.45 * HEARTBEAT_RATE)
    seconds = np.arange(-half, half + 1) / HEARTBEAT_RATE
    usual_beat, odd_beat = (
        sum(height * np.exp(-0.5 * ((seconds - at) / width) ** 2) for at, width, height in waves)
        for waves in (usual, odd)
    )
    beats = np.cumsum(rng.normal(0.8, 0.035, length // half + 1) * HEARTBEAT_RATE).astype(int)
    beats = beats[beats < length - half]
    rare = _spread(rng, beats[:, None], (length,), _how_many(n_rare, len(beats) // 30), gap=4 * HEARTBEAT_RATE)
    breathing = 0.05 * np.sin(2 * np.pi * 0.23 * np.arange(length) / HEARTBEAT_RATE)
    signal = breathing + rng.normal(0, 0.015, length)
    for i, beat in enumerate(beats):
        signal[beat - half : beat + half + 1] += rng.normal(1, 0.03) * (odd_beat if i in rare else usual_beat)
    return Scene(signal.astype(np.float32), beats[rare, None], ("odd beat",) * len(rare))


def _how_many(asked: int | None, usual: int) -> int:
    return max(usual, 2) if asked is None else asked


def _spread(
    rng: np.random.Generator, places: NDArray[Any], shape: tuple[int, ...], count: int, gap: float
) -> NDArray[np.int_]:
    """Up to `count` rows of `places` that lie `gap` from each other and half of that from the border."""
    inside = ((places >= gap / 2) & (places < np.array(shape) - gap / 2)).all(axis=1)
    chosen: list[int] = []
    for row in rng.permutation(np.flatnonzero(inside)):
        if len(chosen) == count:
            break
        if (np.linalg.norm(places[chosen] - places[row], axis=1) >= gap).all():
            chosen.append(row)
    return np.array(sorted(chosen), dtype=int)


def _add_spot(image: _Floats, centre: _Floats, sigma: float, peak: float) -> None:
    y, x = (
        np.arange(max(int(at - 4 * sigma), 0), min(int(at + 4 * sigma) + 2, side))
        for at, side in zip(centre, image.shape, strict=True)
    )
    image[np.ix_(y, x)] += peak * np.exp(-((y[:, None] - centre[0]) ** 2 + (x - centre[1]) ** 2) / (2 * sigma**2))


def _stroke(shape: tuple[int, int], points: _Floats, width: float) -> _Floats:
    """The smooth-edged line through `points`, from 0 to 1."""
    pixels = np.moveaxis(np.indices(shape), 0, -1)
    distance = np.full(shape, np.inf)
    for start, stop in pairwise(points):
        way = stop - start
        along = np.clip((pixels - start) @ way / (way @ way), 0, 1)
        distance = np.minimum(distance, np.linalg.norm(pixels - start - along[..., None] * way, axis=-1))
    return np.clip(width / 2 + 0.5 - distance, 0, 1)


def _glyphs() -> dict[str, _Floats]:
    """Letters drawn as strokes, so that the page is the same whatever fonts are installed."""

    def arc(y: float, x: float, ry: float, rx: float, start: float, stop: float) -> list[tuple[float, float]]:
        return [(y - ry * np.sin(a), x + rx * np.cos(a)) for a in np.radians(np.linspace(start, stop, 24))]

    strokes: dict[str, list[list[tuple[float, float]]]] = {
        "R": [[(18, 3), (2, 3), *arc(6, 9, 4, 4, 90, -90), (10, 3)], [(10, 8), (18, 13)]],
        "O": [arc(10, 8, 8, 6, 0, 360)],
        "S": [arc(6, 8, 4, 5, 25, 250) + arc(14, 8, 4, 5, 70, -155)],
        "E": [[(2, 13), (2, 3), (18, 3), (18, 13)], [(10, 3), (10, 11)]],
        "Z": [[(2, 3), (2, 13), (18, 3), (18, 13)]],
    }
    return {
        letter: np.max([_stroke((21, 17), np.array(line, dtype=float), width=2.4) for line in lines], axis=0)
        for letter, lines in strokes.items()
    }
