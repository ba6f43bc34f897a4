"""The second default network: the first blocks of DINOv2-small, in plain torch. Nothing here uses the internet."""

from __future__ import annotations

from typing import Any

from napari_rosecdl.detection.features.network.checkpoint import Checkpoint, Weights
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.tensors import Tensor, on_host, placed

PATCH, WIDTH, HEADS = 14, 384, 6
BLOCKS = (6, 9)
"""Those whose output describes a place. Earlier ones see what ResNet sees, and later ones tell less of where."""


def _needed(stored: Weights) -> Weights:
    unused = tuple(f"encoder.layer.{n}." for n in range(BLOCKS[-1], 12))
    return {name: values for name, values in stored.items() if not name.startswith(unused)}


CHECKPOINT = Checkpoint("facebook/dinov2-small", "ed25f3a31f01632728cabb09d1542f84ab7b0056", _needed)


def blocks(rgb: Floats, device: Any) -> Floats:
    """From `(3, H, W)` about zero, with sides that are multiples of `PATCH`, to `(h, w, D)`: the `BLOCKS` in turn."""
    import torch
    from torch.nn import functional

    stored = CHECKPOINT.load(str(device))

    def pair(name: str) -> tuple[Tensor, Tensor]:
        return stored[f"{name}.weight"], stored[f"{name}.bias"]

    def attended(tokens: Tensor, block: str) -> Tensor:
        normed = functional.layer_norm(tokens, (WIDTH,), *pair(f"{block}.norm1"), 1e-6)
        query, key, value = (
            functional.linear(normed, *pair(f"{block}.attention.attention.{role}")).unflatten(2, (HEADS, -1))
            for role in ("query", "key", "value")
        )
        mixed = functional.scaled_dot_product_attention(*(x.transpose(1, 2) for x in (query, key, value)))
        return functional.linear(mixed.transpose(1, 2).flatten(2), *pair(f"{block}.attention.output.dense"))

    def transformed(tokens: Tensor, block: str) -> Tensor:
        normed = functional.layer_norm(tokens, (WIDTH,), *pair(f"{block}.norm2"), 1e-6)
        hidden = functional.gelu(functional.linear(normed, *pair(f"{block}.mlp.fc1")))
        return functional.linear(hidden, *pair(f"{block}.mlp.fc2"))

    with torch.inference_mode():
        patches = functional.conv2d(placed(rgb[None], device), *pair("embeddings.patch_embeddings.projection"), PATCH)
        positions, shape = stored["embeddings.position_embeddings"], patches.shape[2:]
        grid = positions[:, 1:].mT.unflatten(2, (-1, round((positions.shape[1] - 1) ** 0.5)))
        patches += functional.interpolate(grid, shape, mode="bicubic")
        tokens = torch.cat([stored["embeddings.cls_token"] + positions[:, :1], patches.flatten(2).mT], dim=1)
        outputs = []
        for n in range(BLOCKS[-1]):
            block = f"encoder.layer.{n}"
            tokens = tokens.addcmul(attended(tokens, block), stored[f"{block}.layer_scale1.lambda1"])
            tokens = tokens.addcmul(transformed(tokens, block), stored[f"{block}.layer_scale2.lambda1"])
            outputs.append(tokens[0, 1:].unflatten(0, shape))
        return on_host(torch.cat([outputs[n - 1] for n in BLOCKS], dim=2))
