"""A batch of tiles as one view, which the cues take as they take a tile's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

import napari_rosecdl.detection.gpu.twins  # noqa: F401
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.gpu.resident import Resident, upload
from napari_rosecdl.detection.prepare.hits import NO_BLEMISHES
from napari_rosecdl.engine.fista import DenseCodes
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.sparse import Occurrences
from napari_rosecdl.engine.tensors import placed


@dataclass(frozen=True, eq=False, kw_only=True)
class BatchView(View):
    shared_weight: Any
    full: Any

    @classmethod
    def of(cls, views: Sequence[View], padded: Tensor) -> BatchView:
        """From coded tiles with the same valid pixels, and the images that the solver was given."""
        first, images = views[0], Resident(padded)
        (height, width), (rows, columns), encoder = first.valid.shape, first.encoder.overhang, first.encoder
        weight = Resident(padded.new_ones(1, height, width))
        if not first.valid.all():
            weight *= first.valid
        inner = np.s_[:, rows : rows + height, columns : columns + width]
        model: Any = Resident(_dense_codes(views, padded).convolve(images.beside(encoder.atoms)))[inner]
        image: Any = images[inner] * weight
        levels: Any = upload([[view.levels] for view in views], padded.device)[0]
        parts = image, first.valid, Occurrences.none(), levels, NO_BLEMISHES, encoder
        return cls(*parts, [model], shared_weight=weight, full=_saturation(views, padded))

    def weight(self) -> Floats:
        weight: Floats = self.shared_weight
        return weight

    def saturation(self) -> Floats | None:
        full: Floats | None = self.full
        return full


def _listed(places: Sequence[Any], beside: Tensor) -> tuple[Tensor, ...]:
    """Each tile's `(n, m)` places as one index into the batch."""
    index = np.concatenate([np.c_[np.full(len(own), n), own] for n, own in enumerate(places)])
    return tuple(placed(index, beside.device).unbind(dim=1))


def _dense_codes(views: Sequence[View], padded: Tensor) -> DenseCodes:
    encoder = views[0].encoder
    codes = [view.codes.moved(*encoder.overhang) for view in views]
    values = padded.new_zeros(len(views), len(encoder.atoms), *np.subtract(padded.shape[2:], encoder.overhang).tolist())
    amplitudes = placed(Occurrences.join(codes).amplitude, padded.device)
    return DenseCodes(values.index_put_(_listed([own.index for own in codes], padded), amplitudes, accumulate=True))


def _saturation(views: Sequence[View], padded: Tensor) -> Resident | None:
    if not any(map(len, places := [view.blemishes.saturated for view in views])):
        return None
    full = padded.new_zeros(len(views), *views[0].valid.shape)
    return Resident(full.index_put_(_listed(places, padded), padded.new_ones(())))
