"""Each place of an image as a few vectors, by which its look-alikes are found."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.box import Box
from napari_rosecdl.detection.arrays.filters import enlarge, smooth
from napari_rosecdl.detection.data.background import spread_levels
from napari_rosecdl.detection.devices import Device
from napari_rosecdl.detection.dictionary.spectrum import PIXEL_BLUR
from napari_rosecdl.detection.dictionary.tile_coder import View
from napari_rosecdl.detection.features import small_atoms
from napari_rosecdl.detection.features.inputs import Context, grey_along, with_background
from napari_rosecdl.detection.features.network import dino, resnet, tokens
from napari_rosecdl.detection.features.network.checkpoint import Checkpoint
from napari_rosecdl.detection.features.network.download import fetch_default
from napari_rosecdl.detection.progress import silent
from napari_rosecdl.engine.kernel import Floats, Ints
from napari_rosecdl.engine.threads import side_by_side

GRID = 4
"""In pixels: the spacing of the cells on which places are drawn and their distances mapped."""
TOKEN_STEPS = range(7, 33)
"""In pixels: how wide a token of the second default network may be."""
SURROUNDINGS = 64
"""In pixels. With less, the cut shows in the score. A tile's halo may be far wider, and is not worth describing."""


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
    return _zoomed(_shown(context, image), zoom)


def _shown(context: Context, image: Floats) -> Floats:
    return 2 * np.arcsinh(np.tensordot(context.contrast.mix, image - context.contrast.centre[:, None, None], 1) / 2)


def _zoomed(shown: Floats, zoom: int) -> Floats:
    return enlarge(shown, zoom, (zoom * shown.shape[1], zoom * shown.shape[2]))


class Layer(NamedTuple):
    vectors: Floats
    """`(h, w, D)` over a tile's described box."""
    step: int

    def at(self, pixels: Ints) -> Floats:
        return self.vectors[
            *np.minimum((pixels + self.step // 2) // self.step, np.subtract(self.vectors.shape[:2], 1)).T
        ]


class LayerKind(NamedTuple):
    step: int
    """Pixels per cell."""
    width: int | None
    """None if only the network knows."""
    prior: int
    """How much it counts before the evidence of its own map."""


@dataclass(frozen=True, eq=False)
class Describer:
    """It holds no weights, so that it is small enough to save and to send to a cluster's workers."""

    network: str | None
    atoms: Floats | None
    """The small atoms, which are used unless the network is the default one."""
    zoom: int
    token_step: int = 0
    """Pixels per token of the second default network, or 0 without it."""

    @property
    def checkpoints(self) -> list[Checkpoint]:
        """The default networks that it needs."""
        return [resnet.CHECKPOINT] * (self.atoms is None) + [dino.CHECKPOINT] * (self.token_step > 0)

    @property
    def layers(self) -> list[LayerKind]:
        """ResNet's first stage places a fault best. A second network counts as much as all that it joins."""
        if self.atoms is not None:
            own = [LayerKind(stride // self.zoom, 2 * small_atoms.N_ATOMS, 1) for stride in small_atoms.STRIDES]
            return own + [LayerKind(tokens.STEP, None, 3)] * (self.network is not None)
        first, *deeper = resnet.STRIDES
        second = [LayerKind(self.token_step, dino.WIDTH, 2)] * len(dino.BLOCKS) * (self.token_step > 0)
        return [*map(LayerKind, (first // self.zoom, *deeper), resnet.WIDTHS, (2, 1, 1)), *second]

    def is_sound(self, widths: list[int]) -> bool:
        """Whether one that was read from a file gives layers of these widths."""
        if {type(self.zoom), type(self.token_step)} != {int} or self.zoom not in (1, 2):
            return False
        if any(layer.width not in (width, None) for layer, width in zip(self.layers, widths, strict=True)):
            return False
        if self.atoms is None:
            return self.network == resnet.CHECKPOINT.name and self.token_step in (0, *TOKEN_STEPS)
        scales, area, count = len(small_atoms.STRIDES), small_atoms.SIDE**2, small_atoms.N_ATOMS
        is_shaped = self.atoms.shape in ((scales, area, count), (scales, 3 * area, count))
        return is_shaped and not self.token_step and bool(np.isfinite(self.atoms).all())

    def __call__(self, context: Context, view: View) -> list[Layer]:
        maps = self._own_maps(context, picture(context, view, 1))
        if self.atoms is not None and self.network is not None:
            assert context.tokens is not None
            seen, inside = context.tokens(with_background(view)), described_box(view).within(view.tile.box)
            maps.append(seen[*(slice(side.start // tokens.STEP, -(-side.stop // tokens.STEP)) for side in inside)])
        return [Layer(vectors, layer.step) for vectors, layer in zip(maps, self.layers, strict=True)]

    def of_cutout(self, context: Context, image: Floats) -> list[Layer]:
        """Of `(C, h, w)` with its background."""
        maps = self._own_maps(context, _shown(context, image))
        if self.atoms is not None and self.network is not None:
            assert context.tokens is not None
            maps.append(context.tokens(image))
        return [Layer(vectors, layer.step) for vectors, layer in zip(maps, self.layers, strict=True)]

    def _own_maps(self, context: Context, shown: Floats) -> list[Floats]:
        """All but a named network's."""
        if self.atoms is not None:
            return small_atoms.responses(_zoomed(shown, self.zoom), self.atoms)
        for checkpoint in self.checkpoints:
            # A cluster's worker has to get the network for itself.
            fetch_default(checkpoint, silent)
        device = replace(context.encoder.device, is_dense=True)
        # The deeper stages gain nothing by an enlargement, and would cost more than all the rest.
        second, fine, stages = side_by_side(
            lambda: _blocks(device, shown, self.token_step) if self.token_step else [],
            lambda: _stages(device, _zoomed(shown, self.zoom), 1) if self.zoom > 1 else [],
            lambda: _stages(device, shown, len(resnet.STRIDES)),
        )
        return list(map(tokens.unit_vectors, [*fine, *stages[len(fine) :], *second]))


def _rgb(shown: Floats) -> Floats:
    return np.broadcast_to(shown, (3, *shown.shape[1:]))


def _stages(device: Device, shown: Floats, depth: int) -> list[Floats]:
    # The deepest stage needs two cells to reflect.
    padding = [(0, max(2 * resnet.STRIDES[-1] - side, 0)) for side in shown.shape[1:]]
    stages = device.run(partial(resnet.stages, np.pad(_rgb(shown), [(0, 0), *padding], "reflect"), depth))
    rows = zip(stages, resnet.STRIDES, strict=False)
    return [x[*(slice(-(-side // stride)) for side in shown.shape[1:])] for x, stride in rows]


def _blocks(device: Device, shown: Floats, step: int, gain: float = 2) -> list[Floats]:
    """The `gain` brings the picture near to the contrast of the photographs that the network has learned from."""
    rgb = _rgb(gain * shown)
    seen = device.run(lambda on: tokens.in_windows(partial(dino.blocks, device=on), dino.PATCH, rgb, step))
    return np.split(seen, len(dino.BLOCKS), axis=2)
