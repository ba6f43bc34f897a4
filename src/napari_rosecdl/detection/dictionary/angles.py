"""A stack whose planes lie at angles of their own: learn from some that are alike, and turn the atoms to each."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft, ndimage

from napari_rosecdl.detection.arrays.box import centred
from napari_rosecdl.detection.arrays.filters import grey_of
from napari_rosecdl.detection.arrays.scatter import spread_order
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.recovery import unit_norm
from napari_rosecdl.engine.threads import thread_map

PROBE, LEAST_PROBE, PROBED_PLANES = 256, 64, 24
LONGEST_WAVE = 5
"""In cycles across the probe: fewer are shading."""
SAME_PATTERN, TURNED = 0.5, 0.75
"""At their best angle the spectra of two planes correlate by the first figure. If they lose the second as they lie,
one is turned."""
CROP_ATOMS = 3
COARSE, FINE = np.arange(-180, 180, 5.0), np.arange(-3, 3.1, 0.5)
"""In degrees. A lattice's atom still matches 5° off."""
AS_GOOD = 0.97
"""Of angles that a symmetry makes alike, the smallest is taken."""
NOTE = "The planes lie at angles of their own, so the atoms were turned to each."


def _middle(planes: Planes, plane: int, side: int) -> Floats:
    """Each channel less its mean, and 0 where it is missing."""
    box = centred(plane, planes.shape[0] // 2, planes.shape[1] // 2, (side, side)).clipped(planes.whole(plane))
    values, valid = planes.read(box)
    level = values[:, valid].mean(axis=1, dtype=float)[:, None, None] if valid.any() else 0
    centred_values = np.where(valid, values - level, 0)
    return np.asarray(centred_values / (np.abs(centred_values).max() or 1), np.float32)


def _directions(planes: Planes, plane: int) -> Floats:
    """The spectrum by radius and degree, less what all directions share, of unit norm."""
    grey = grey_of(_middle(planes, plane, min(PROBE, *planes.shape)))
    amplitude = np.abs(fft.fftshift(fft.fft2(grey * np.outer(*map(np.hanning, grey.shape)).astype(np.float32))))
    rings = np.arange(LONGEST_WAVE, len(grey) // 2)[:, None] * np.exp(1j * np.radians(np.arange(180)))
    power = np.square(ndimage.map_coordinates(amplitude, np.array([rings.imag, rings.real]) + len(grey) // 2, order=1))
    power = (power - power.mean(axis=1, keepdims=True)) * np.abs(rings[:, :1]) ** 0.5
    return np.asarray(power / (np.linalg.norm(power) + 1e-30))


def alike_planes(planes: Planes) -> list[int] | None:
    """If the planes differ in angle, some that do not."""
    if len(planes) == 1 or min(planes.shape) < LEAST_PROBE:
        return None
    probed = list(spread_order(len(planes)))[:PROBED_PLANES]
    spectra = fft.rfft(list(thread_map(lambda plane: _directions(planes, plane), probed)))
    # The plane with the sharpest directions, since the first may be blank.
    reference = spectra[np.abs(spectra[..., 10:]).sum(axis=(1, 2)).argmax()]
    likeness = fft.irfft((spectra * reference.conj()).sum(axis=1))
    best = likeness.max(axis=1)
    is_turned = (best > SAME_PATTERN) & (likeness[:, 0] < TURNED * best)
    if not is_turned.any():
        return None
    return [plane for plane, is_alike in zip(probed, (best > SAME_PATTERN) & ~is_turned, strict=True) if is_alike]


def at_one_angle(sources: Sequence[Planes]) -> Sequence[Planes]:
    """An atom that was learned from several angles would be a blur."""
    alike = alike_planes(sources[0]) if len(sources) == 1 else None
    return [sources[0].cut(sources[0].whole(plane)) for plane in alike] if alike else sources


def turned_atoms(dictionary: Dictionary, angle: float) -> Floats:
    """Those that a person declared normal stay as they were seen."""
    own = len(dictionary.atoms) - dictionary.taught
    turned = ndimage.rotate(dictionary.atoms[:own], angle, (2, 3), reshape=False)
    return np.concatenate([unit_norm(turned), dictionary.atoms[own:]])


def plane_angles(planes: Planes, dictionary: Dictionary, idle: Callable[[], object]) -> Floats | None:
    """In degrees, if they differ. Separate objects have no angle in common."""
    if dictionary.has_objects or dictionary.length > min(planes.shape) or alike_planes(planes) is None:
        return None

    def copies(angles: Floats) -> Floats:
        return np.stack([turned_atoms(dictionary, angle)[0] for angle in angles])

    coarse = copies(COARSE)

    def angle_of(plane: int) -> float:
        crop = _middle(planes, plane, CROP_ATOMS * dictionary.length)

        def match(atoms: Floats) -> Floats:
            return np.asarray((np.maximum(correlate(crop, atoms), 0) ** 4).mean(axis=(1, 2)) ** 0.25)

        rough = match(coarse)
        is_good = (rough >= AS_GOOD * rough.max()) & (rough == ndimage.maximum_filter1d(rough, 3, mode="wrap"))
        near = min(COARSE[is_good], key=abs) + FINE
        return float(near[match(copies(near)).argmax()])

    angles = []
    for angle in thread_map(angle_of, range(len(planes)), idle):
        angles.append(angle)
        idle()
    return np.array(angles)
