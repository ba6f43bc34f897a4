"""Each place of an image as a few vectors, by which its look-alikes are found."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.box import Box
from napari_rosecdl.detection.arrays.filters import enlarge, smooth
from napari_rosecdl.detection.data.background import spread_levels
from napari_rosecdl.detection.dictionary.spectrum import PIXEL_BLUR
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.features import small_atoms
from napari_rosecdl.detection.features.inputs import Context, grey_along, with_background
from napari_rosecdl.detection.features.network import resnet, tokens
from napari_rosecdl.detection.features.network.download import fetch_default
from napari_rosecdl.detection.progress import silent
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.threads import thread_map

GRID = 4
"""In pixels: the spacing of the cells on which places are drawn and their distances mapped."""
SURROUNDINGS = 32
"""In pixels. A tile's halo may be far wider, and is not worth describing."""


def described_box(view: View) -> Box:
    """The core and its surroundings, on the tokens' grid over the tile's box."""
    core, box = view.tile
    near = core.grown(SURROUNDINGS, SURROUNDINGS).clipped(box)
    top, left = (start - (start - first) % tokens.STEP for start, first in ((near.top, box.top), (near.left, box.left)))
    return near._replace(top=top, left=left)


def detail_energy(context: Context, view: View) -> Floats:
    """On the grid of the tile's box: how much structure each place has. It is zero where data is missing."""
    weight = view.weight()
    inside = smooth(weight, PIXEL_BLUR)
    grey = smooth(grey_along(context.main_axis, with_background(view)), PIXEL_BLUR) / np.maximum(inside, 1e-3)
    energy = np.square(np.diff(grey, axis=0, prepend=grey[:1])) + np.square(np.diff(grey, axis=1, prepend=grey[:, :1]))
    # Pooled more widely beside large atoms, so that a lattice is as even at any magnification.
    return smooth(energy * (inside > 0.9), max(GRID, context.dictionary.length / 32), GRID) * weight[::GRID, ::GRID]


def picture(context: Context, view: View, zoom: int) -> Floats:
    """`(1 or 3, H, W)` over the described box, at a contrast that hangs on neither gain nor offset."""
    # Where data is missing, the background goes on.
    image = spread_levels(view.levels, view.valid.shape, view.image)[:, *described_box(view).within(view.tile.box)]
    shown = np.tensordot(context.contrast.mix, image - context.contrast.centre[:, None, None], 1)
    return enlarge(2 * np.arcsinh(shown / 2), zoom, (zoom * shown.shape[1], zoom * shown.shape[2]))


class Layer(NamedTuple):
    vectors: Floats
    """`(h, w, D)` over a tile's described box."""
    step: int

    def at(self, pixels: Ints) -> Floats:
        return self.vectors[
            *np.minimum((pixels + self.step // 2) // self.step, np.subtract(self.vectors.shape[:2], 1)).T
        ]


@dataclass(frozen=True, eq=False)
class Describer:
    """It holds a network's name alone, so that it is small enough to save and to send to a cluster's workers."""

    network: str | None
    atoms: Floats | None
    """The small atoms, which are used unless the network is the default one."""
    zoom: int

    @property
    def steps(self) -> tuple[int, ...]:
        """Pixels per cell of each layer."""
        if self.atoms is None:
            return (*(stride // self.zoom for stride in resnet.STRIDES), *resnet.STRIDES[-1:] * (self.zoom > 1))
        return (*(stride // self.zoom for stride in small_atoms.STRIDES), *[tokens.STEP] * (self.network is not None))

    @property
    def priors(self) -> tuple[int, ...]:
        """How much each layer counts before the evidence of its own map.

        The default network's first stage places a fault best. A named network counts as much as the small atoms.
        """
        return ((2, 1, 1, 1) if self.atoms is None else (1, 1, 1, 3))[: len(self.steps)]

    def is_sound(self, widths: list[int]) -> bool:
        """Whether one that was read from a file gives layers of these widths."""
        if type(self.zoom) is not int or self.zoom not in (1, 2):
            return False
        if self.atoms is None:
            return self.network == resnet.NAME and widths == [*resnet.WIDTHS, resnet.WIDTHS[-1]][: len(self.steps)]
        scales, area, count = len(small_atoms.STRIDES), small_atoms.SIDE**2, small_atoms.N_ATOMS
        is_shaped = self.atoms.shape in ((scales, area, count), (scales, 3 * area, count))
        return is_shaped and widths[:scales] == [2 * count] * scales and bool(np.isfinite(self.atoms).all())

    def __call__(self, context: Context, view: View) -> list[Layer]:
        shown = picture(context, view, self.zoom)
        if self.atoms is not None:
            layers = small_atoms.responses(shown, self.atoms)
        elif self.zoom == 1:
            layers = _stages(context, shown)
        else:
            layers = _enlarged_stages(context, shown)
        if self.atoms is not None and self.network is not None:
            assert context.tokens is not None
            seen, inside = context.tokens(with_background(view)), described_box(view).within(view.tile.box)
            layers.append(seen[*(slice(side.start // tokens.STEP, -(-side.stop // tokens.STEP)) for side in inside)])
        return list(map(Layer, layers, self.steps))


def _stages(context: Context, shown: Floats) -> list[Floats]:
    # A cluster's worker has to get the network for itself.
    fetch_default(silent)
    # The deepest stage needs two cells to reflect.
    padding = [(0, max(2 * resnet.STRIDES[-1] - side, 0)) for side in shown.shape[1:]]
    rgb = np.pad(np.broadcast_to(shown, (3, *shown.shape[1:])), [(0, 0), *padding], "reflect")
    stages = replace(context.encoder.device, is_dense=True).run(partial(resnet.stages, rgb))
    cells = [[slice(-(-side // stride)) for side in shown.shape[1:]] for stride in resnet.STRIDES]
    # By its direction alone, a vector tells what a place looks like, and not how strong it is.
    return [
        (x / np.sqrt(np.einsum("yxd,yxd->yx", x, x) + 1e-12)[..., None])[*inside]
        for x, inside in zip(stages, cells, strict=True)
    ]


def _enlarged_stages(context: Context, shown: Floats) -> list[Floats]:
    """With the deepest stage at the image's own size too, since an enlarged thing may be more than it sees at once."""
    # So small an image is one tile. Its two halves keep a second core busy.
    cut = shown.shape[1] // 2 // resnet.STRIDES[-1] * resnet.STRIDES[-1]
    overlap = min(2 * SURROUNDINGS, cut)
    parts = shown[:, : cut + overlap + 1], shown[:, cut - overlap :], shown[:, ::2, ::2]
    upper, lower, whole = thread_map(partial(_stages, context), parts)
    halves = zip(upper, lower, resnet.STRIDES, strict=True)
    return [*(np.concatenate([a[: cut // stride], b[overlap // stride :]]) for a, b, stride in halves), whole[-1]]
