"""The default network: the first three stages of ResNet-18, in plain torch. Nothing here uses the internet."""

from __future__ import annotations

from typing import Any

from napari_rosecdl.detection.features.network.checkpoint import Checkpoint, Weights
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.tensors import Tensor, on_host, placed

STRIDES = (8, 8, 16)
"""Pixels per cell of each stage's output. That of the first is pooled once more."""
WIDTHS = (64, 128, 256)


def _folded(stored: Weights) -> Weights:
    """With each batch norm folded into the convolution before it."""
    import torch

    folded = {}
    for norm in (key.removesuffix(".running_var") for key in stored if key.endswith(".running_var")):
        name = norm.replace("bn", "conv").replace("downsample.1", "downsample.0")
        if not name.startswith("layer4"):
            gain = stored[f"{norm}.weight"] / (stored[f"{norm}.running_var"] + 1e-5).sqrt()
            folded[name] = (stored[f"{name}.weight"] * gain[:, None, None, None]).to(memory_format=torch.channels_last)
            folded[f"{name}.bias"] = stored[f"{norm}.bias"] - gain * stored[f"{norm}.running_mean"]
    return folded


CHECKPOINT = Checkpoint("timm/resnet18.a1_in1k", "491b427b45c94c7fb0e78b5474cc919aff584bbf", _folded)


def stages(rgb: Floats, depth: int, device: Any) -> list[Floats]:
    """From `(3, H, W)` about zero to `(h, w, D)` for each stage up to `depth`. Cell i is on pixel i × stride."""
    import torch
    from torch.nn import functional

    convolutions = CHECKPOINT.load(str(device))

    def convolve(values: Tensor, name: str, stride: int = 1) -> Tensor:
        kernel, bias = convolutions[name], convolutions[f"{name}.bias"]
        # Zeros beyond the edge would make the edge look like nothing else in the image.
        padded = functional.pad(values, [kernel.shape[-1] // 2] * 4, "reflect") if kernel.shape[-1] > 1 else values
        return functional.conv2d(padded, kernel, bias, stride)

    with torch.inference_mode():
        values = placed(rgb[None], device).contiguous(memory_format=torch.channels_last)
        values, outputs = functional.max_pool2d(convolve(values, "conv1", 2).relu_(), 3, 2, 1), []
        for stage in range(1, depth + 1):
            for block in (f"layer{stage}.0.", f"layer{stage}.1."):
                stride = 2 if f"{block}downsample.0" in convolutions else 1
                change = convolve(convolve(values, f"{block}conv1", stride).relu_(), f"{block}conv2")
                values = change.add_(convolve(values, f"{block}downsample.0", 2) if stride == 2 else values).relu_()
            outputs.append(functional.avg_pool2d(values, 3, 2, 1, count_include_pad=False) if stage == 1 else values)
        return [on_host(output[0].permute(1, 2, 0)) for output in outputs]
