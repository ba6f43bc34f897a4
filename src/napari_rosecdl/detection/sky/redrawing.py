"""Complete a pattern that a hole cuts from the whole patterns that look most like it.

Atoms lie on whole pixels, while an undersampled star shares its light among them in a way that depends on where in a
pixel it lies. The other stars of the frame show all those ways.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_rosecdl.engine.kernel import Bools, Floats, Ints
from napari_rosecdl.engine.sparse import Occurrences

Values = NDArray[np.floating[Any]]


def _footprint(atoms: Floats, *, faintest: float = 1e-3) -> tuple[Ints, Ints, Values]:
    """Each atom's peak; and the offsets from a peak that any atom reaches, with the share of energy at each.

    An atom reaches as far as it has the share `faintest` of its peak's energy, and one pixel more for its ground.
    """
    energies = np.square(atoms).sum(axis=1)
    size = np.array(energies.shape[1:])
    peaks = np.array([np.unravel_index(energy.argmax(), energy.shape) for energy in energies])
    joint = np.zeros(2 * size + 1)
    for energy, (top, left) in zip(energies, size - peaks, strict=True):
        part = joint[top : top + size[0], left : left + size[1]]
        np.maximum(part, energy / max(energy.max(), 1e-12), out=part)
    reached = ndimage.binary_dilation(joint > faintest)
    return peaks, np.argwhere(reached) - size, joint[reached] / joint[reached].sum()


def _predicted(target: Values, seen: Bools, examples: Values, slopes: Values, noise: float) -> Values | None:
    """All of `target` from its seen values, taken for a Gaussian with the closest examples' mean and covariance.

    Each has a gain and a sloping ground of its own, which `slopes` spans.
    """
    to_slopes = np.linalg.pinv(slopes[seen]).astype(np.float32)
    examples, ground = examples - examples[:, seen] @ to_slopes.T @ slopes.T, slopes @ (to_slopes @ target[seen])
    wanted, visible = (target - ground)[seen], examples[:, seen]
    gain = visible @ wanted / np.maximum(np.square(visible).sum(axis=1), 1e-12)
    misfit = np.square(wanted - gain[:, None] * visible).mean(axis=1)
    best = np.argsort(misfit)[:30]  # more would bring in other places in a pixel
    best = best[gain[best] > 0]
    if len(best) < 8:
        return None
    alike = gain[best, None].astype(float) * examples[best]
    mean = alike.mean(axis=0)
    spread = np.vstack([(alike - mean) / np.sqrt(len(best)), mean])
    shown = spread[:, seen]
    # Together they fit better than the closest alone, so only a part of its misfit is taken for noise.
    ridge = max(noise**2, 0.3 * misfit[best[0]], 1e-9 * np.square(wanted).sum())
    weights = np.linalg.solve(shown @ shown.T + ridge * np.eye(len(shown)), shown @ (wanted - mean[seen]))
    return ground + mean + weights @ spread


def redrawn(image: Floats, known: Bools, holes: Bools, atoms: Floats, patterns: Occurrences, noise: float) -> Floats:
    """A flattened image, whose holes hold a first guess, with a better one wherever they cut one of the `patterns`."""
    least_hidden, least_seen = 0.002, 0.02  # of a pattern's energy, for it to need redrawing and to allow it
    peaks, offsets, energy = _footprint(atoms)
    channels = len(image)
    # A large pattern hardly feels the pixel grid, and its examples would take much memory.
    if channels * len(offsets) > 1500:
        return image
    pad = 2 * max(atoms.shape[2:]) + 1
    padded = np.pad(image, ((0, 0), (pad, pad), (pad, pad)))
    values, to_flat = padded.reshape(channels, -1), np.array([padded.shape[2], 1])
    is_known, is_hole = np.pad(known, pad).ravel(), np.pad(holes, pad).ravel()
    index, amplitude = patterns.where(np.argsort(-patterns.amplitude))
    pixels = ((index[:, 1:] + peaks[index[:, 0]] + pad) @ to_flat)[:, None] + offsets @ to_flat

    unknown = ~is_known[pixels] @ energy
    # Each example is tried a pixel off too, since a pattern that has lost its core may be misplaced.
    shifts = (np.argwhere(np.ones((3, 3))) - 1) @ to_flat
    strongest = pixels[unknown < least_hidden][:150]  # weaker ones would add more noise than variety
    places = (strongest[:, None] + shifts[:, None]).reshape(-1, len(offsets))
    examples = np.hstack(list(values[:, places]))
    slopes = np.kron(np.eye(channels), np.c_[np.ones(len(offsets)), offsets]).astype(np.float32)
    total, weight = np.zeros(values.shape), np.zeros(values.shape[1])
    for n in np.flatnonzero((is_hole[pixels] @ energy >= least_hidden) & (unknown < 1 - least_seen)):
        here = pixels[n]
        drawn = _predicted(values[:, here].ravel(), np.tile(is_known[here], channels), examples, slopes, noise)
        if drawn is not None:
            # Where patterns overlap, the one that has most light in a pixel knows it best.
            share = float(amplitude[n]) ** 2 * energy
            total[:, here] += share * drawn.reshape(channels, -1)
            weight[here] += share
    is_redrawn = is_hole & (weight > 0)
    values[:, is_redrawn] = total[:, is_redrawn] / weight[is_redrawn]
    return np.ascontiguousarray(padded[:, pad:-pad, pad:-pad])
