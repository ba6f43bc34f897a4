"""Each object's traits. None hangs on its angle, and only `contrast` and colour hang on the light."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.arrays.components import group_maxima, group_means
from napari_rosecdl.detection.arrays.filters import local_mean
from napari_rosecdl.detection.normal.objects import TRAITS, Described, traits_for
from napari_rosecdl.detection.outlines.outlining import above_ground, cut_labels
from napari_rosecdl.detection.outlines.shapes import BENDS, RIPPLES, shapes_of
from napari_rosecdl.engine.kernel import Bools, Floats, Ints

Traits = dict[str, NDArray[np.floating]]


def _inside(
    owner: Ints, place: NDArray[np.complex128], count: int, fine: Floats, coarse: Floats
) -> tuple[Traits, Floats]:
    """From the `(C, n)` values of the pixels, lightly and more widely blurred. Also gives each object's colour."""
    radius = np.abs(place)
    mean, highest = partial(group_means, owner, count=count), partial(group_maxima, owner, count=count)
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


def describe(image: Floats, valid: Bools, labels: Ints, radius: float, *, interior: float = 0.8) -> Described:
    """Of the consecutive `labels` from 1 on, whose usual `radius` sets the scale of their detail.

    What lies inside is read out to `interior` radii.
    """
    count, shapes = int(labels.max()), shapes_of(labels)
    pixels, owner, place, moments, *_ = shapes
    is_inner = np.abs(place) < interior

    height = above_ground(image, valid, labels > 0)
    blurs = max(radius / 16, 0.7), max(radius / 7, 1.6)
    fine, coarse = (local_mean(height, blur, valid)[:, *pixels[is_inner].T] for blur in blurs)
    traits, colour = _inside(owner[is_inner], place[is_inner], count, fine, coarse)
    traits |= {"bend": shapes.waviness(BENDS), "roughness": shapes.waviness(RIPPLES)}
    traits |= {"size": np.log(np.maximum(moments.area, 1)), "elongation": np.log(moments.elongation)}

    values, kinds = np.column_stack([*(traits[name] for name in TRAITS), *colour]), traits_for(len(image))
    trust = shapes.trust[:, None] ** np.array([kind.contact for kind in kinds])
    trust[cut_labels(labels, valid)] = [kind.follows_light for kind in kinds]
    return Described(values[1:].astype(np.float32), trust[1:].astype(np.float32))
