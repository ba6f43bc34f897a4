"""Each object's traits. None hangs on its angle, and only `contrast` and colour hang on the light."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from skimage.segmentation import find_boundaries

from napari_rosecdl.detection.arrays.components import Moments, group_means, moments_of, pixels_of
from napari_rosecdl.detection.arrays.filters import local_mean
from napari_rosecdl.detection.normal.objects import TRAITS, Described, traits_for
from napari_rosecdl.detection.outlines.outlining import above_ground, cut_labels
from napari_rosecdl.engine.kernel import Bools, Floats, Ints

Traits = dict[str, NDArray[np.floating]]


def _on_unit_disc(pixels: Ints, owner: Ints, moments: Moments) -> NDArray[np.complex128]:
    """Where each pixel lies once its object's ellipse is made a circle of radius 1."""
    offset = pixels @ (1j, 1) - moments.centre[owner]
    squeeze = moments.stretch / (1 + np.sqrt(1 - np.abs(moments.stretch) ** 2))
    offset -= squeeze[owner] * offset.conj()
    return np.asarray(offset / np.sqrt(2 * group_means(owner, np.abs(offset) ** 2, len(squeeze) - 1) + 1e-9)[owner])


def _outline(
    owner: Ints, place: NDArray[np.complex128], count: int, *, bends: range = range(3, 5), ripples: range = range(6, 13)
) -> Traits:
    """From the pixels of the free outline: the size of its waves, at so many to a turn."""
    radius, turn = np.abs(place), np.exp(1j * np.angle(place))
    wave = radius - group_means(owner, radius, count)[owner]

    def size(orders: range) -> NDArray[np.floating]:
        return np.asarray(np.linalg.norm([group_means(owner, wave * turn**n, count) for n in orders], axis=0))

    return {"bend": size(bends), "roughness": size(ripples)}


def _inside(
    owner: Ints, place: NDArray[np.complex128], count: int, fine: Floats, coarse: Floats
) -> tuple[Traits, Floats]:
    """From the `(C, n)` values of the pixels, lightly and more widely blurred. Also gives each object's colour."""
    radius, mean = np.abs(place), partial(group_means, owner, count=count)

    def highest(values: Floats) -> Floats:
        found = np.zeros(count + 1, values.dtype)
        np.maximum.at(found, owner, values)
        return found

    contrast = np.sqrt(mean(np.square(fine).sum(axis=0))) + 1e-9
    colour = np.array([mean(channel) for channel in fine])
    axis = (colour / (np.linalg.norm(colour, axis=0) + 1e-9))[:, owner]
    grey, wide = ((x * axis).sum(axis=0) / contrast[owner] for x in (fine, coarse))
    other_colour = np.linalg.norm(fine / contrast[owner] - grey * axis, axis=0)

    def ring(inner: float, outer: float, values: NDArray[np.number] = grey) -> NDArray[np.floating]:
        return mean(values, chosen=(radius >= inner) & (radius < outer))

    uneven = grey - mean(grey)[owner]
    traits = {
        "centre": ring(0, 0.35) / np.maximum(ring(0.55, 0.8), 1),
        "core": ring(0, 0.22) - ring(0.3, 0.55),
        "slit": np.abs(ring(0.15, 0.65, uneven * np.exp(2j * np.angle(place)))),
        # The small terms keep what is as smooth as noise allows from standing out by its logarithm.
        "spot": np.log(highest(grey - wide) + 0.02),
        "peak": np.log(highest(uneven) + 0.05),
        "grain": np.log(np.sqrt(mean(np.square(grey - wide))) + 0.01),
        "stain": np.log(highest(other_colour) + 0.02),
        "contrast": np.log(contrast),
    }
    return traits, colour / contrast


def describe(
    image: Floats, valid: Bools, labels: Ints, radius: float, *, interior: float = 0.8, damping: float = 6
) -> Described:
    """Of the consecutive `labels` from 1 on, whose usual `radius` sets the scale of their detail.

    What lies inside is read out to `interior` radii. A trait is divided by up to 1, plus `damping` times the share
    of the outline that touches another object.
    """
    count, pixels = int(labels.max()), pixels_of(labels > 0)
    moments, owner = moments_of(labels, count), labels[*pixels.T]
    place = _on_unit_disc(pixels, owner, moments)
    is_rim = find_boundaries(labels, mode="inner")[*pixels.T]
    nearby = ndimage.maximum_filter(labels, 5), ndimage.minimum_filter(np.where(labels, labels, count), 5)
    touches = (nearby[0] != nearby[1])[*pixels.T]
    is_free, is_inner = is_rim & ~touches, np.abs(place) < interior

    height = above_ground(image, valid, labels > 0)
    blurs = max(radius / 16, 0.7), max(radius / 7, 1.6)
    fine, coarse = (local_mean(height, blur, valid)[:, *pixels[is_inner].T] for blur in blurs)
    traits, colour = _inside(owner[is_inner], place[is_inner], count, fine, coarse)
    traits |= _outline(owner[is_free], place[is_free], count)
    traits |= {"size": np.log(np.maximum(moments.area, 1)), "elongation": np.log(moments.elongation)}

    values, kinds = np.column_stack([*(traits[name] for name in TRAITS), *colour]), traits_for(len(image))
    contact = group_means(owner, touches * 1.0, count, is_rim)
    trust = (1 + damping * contact[:, None]) ** -np.array([kind.contact for kind in kinds])
    trust[cut_labels(labels, valid)] = [kind.follows_light for kind in kinds]
    return Described(values[1:].astype(np.float32), trust[1:].astype(np.float32))
