"""A stack whose planes lie at angles of their own: learn from some that are alike, and turn the atoms to each."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from napari_rosecdl.detection.arrays.filters import grey_of
from napari_rosecdl.detection.arrays.scatter import spread_choice
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.recovery import unit_norm
from napari_rosecdl.engine.threads import thread_map

NOTE = "The planes lie at angles of their own, so the atoms were turned to each."


def _middle(planes: Planes, plane: int, side: int) -> Floats:
    """Each channel less its mean, and 0 where it is missing."""
    values, valid = planes.read(planes.middle(plane, side))
    level = values[:, valid].mean(axis=1, dtype=float)[:, None, None] if valid.any() else 0
    centred_values = np.where(valid, values - level, 0)
    return np.asarray(centred_values / (np.abs(centred_values).max() or 1), np.float32)


def _directions(planes: Planes, plane: int, *, side: int = 256, least_cycles: int = 5) -> Floats:
    """The spectrum by radius and degree, less what all directions share, of unit norm.

    It is taken over the middle `side` pixels. Waves of fewer than `least_cycles` across them are shading.
    """
    grey = grey_of(_middle(planes, plane, min(side, *planes.shape)))
    amplitude = np.abs(fft.fftshift(fft.fft2(grey * np.outer(*map(np.hanning, grey.shape)).astype(np.float32))))
    rings = np.arange(least_cycles, len(grey) // 2)[:, None] * np.exp(1j * np.radians(np.arange(180)))
    power = np.square(ndimage.map_coordinates(amplitude, np.array([rings.imag, rings.real]) + len(grey) // 2, order=1))
    power = (power - power.mean(axis=1, keepdims=True)) * np.abs(rings[:, :1]) ** 0.5
    return np.asarray(power / (np.linalg.norm(power) + 1e-30))


def alike_planes(planes: Planes, *, most: int = 24, same: float = 0.5, turned: float = 0.75) -> list[int] | None:
    """If the planes differ in angle, some that do not, of the `most` that are compared.

    Two show one pattern if their spectra correlate by `same` at the best angle, and one is turned if they keep less
    than the share `turned` of that as they lie.
    """
    if len(planes) == 1 or min(planes.shape) < 64:
        return None
    probed = spread_choice(range(len(planes)), most)
    spectra = fft.rfft(list(thread_map(lambda plane: _directions(planes, plane), probed)))
    # The plane with the sharpest directions, since the first may be blank.
    reference = spectra[np.abs(spectra[..., 10:]).sum(axis=(1, 2)).argmax()]
    correlation = fft.irfft((spectra * reference.conj()).sum(axis=1))
    best = correlation.max(axis=1)
    is_turned = (best > same) & (correlation[:, 0] < turned * best)
    if not is_turned.any():
        return None
    return [plane for plane, is_alike in zip(probed, (best > same) & ~is_turned, strict=True) if is_alike]


def turned_atoms(dictionary: Dictionary, angle: float) -> Floats:
    """Those that a person declared normal stay as they were seen."""
    turned = ndimage.rotate(dictionary.atoms[: dictionary.n_learned], angle, (2, 3), reshape=False)
    return np.concatenate([unit_norm(turned), dictionary.atoms[dictionary.n_learned :]])


def plane_angles(
    planes: Planes, dictionary: Dictionary, idle: Callable[[], object], *, crop_atoms: int = 3, as_good: float = 0.97
) -> Floats | None:
    """In degrees, if they differ. Separate objects have no angle in common.

    The middle of each plane, `crop_atoms` atoms wide, is matched. Of angles that a symmetry makes alike, to within the
    share `as_good`, the smallest is taken.
    """
    if dictionary.has_objects or dictionary.length > min(planes.shape) or alike_planes(planes) is None:
        return None

    def copies(angles: Floats) -> Floats:
        return np.stack([turned_atoms(dictionary, angle)[0] for angle in angles])

    # A lattice's atom still matches 5° off.
    steps = np.arange(-180, 180, 5.0)
    coarse = copies(steps)

    def angle_of(plane: int) -> float:
        crop = _middle(planes, plane, crop_atoms * dictionary.length)

        def match(atoms: Floats) -> Floats:
            return np.asarray((np.maximum(correlate(crop, atoms), 0) ** 4).mean(axis=(1, 2)) ** 0.25)

        rough = match(coarse)
        is_good = (rough >= as_good * rough.max()) & (rough == ndimage.maximum_filter1d(rough, 3, mode="wrap"))
        near = min(steps[is_good], key=abs) + np.arange(-3, 3.1, 0.5)
        return float(near[match(copies(near)).argmax()])

    angles = []
    for angle in thread_map(angle_of, range(len(planes)), idle):
        angles.append(angle)
        idle()
    return np.array(angles)
