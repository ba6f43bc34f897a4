"""The default network: the first three stages of ResNet-18, in plain torch. Nothing here uses the internet."""

from __future__ import annotations

import threading
from functools import lru_cache
from pathlib import Path
from typing import Any

from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.tensors import Tensor, on_host, placed
from napari_rosecdl.errors import RoseCDLError, brief

NAME, REVISION, WEIGHTS = "timm/resnet18.a1_in1k", "491b427b45c94c7fb0e78b5474cc919aff584bbf", "model.safetensors"
STRIDES = (8, 8, 16)
"""Pixels per cell of each stage's output. That of the first is pooled once more."""
WIDTHS = (64, 128, 256)

_loading = threading.Lock()


def cached_file() -> Path | None:
    from huggingface_hub import try_to_load_from_cache

    path = try_to_load_from_cache(NAME, WEIGHTS, revision=REVISION)
    return Path(path) if isinstance(path, str) else None


def load(device: str) -> dict[str, tuple[Tensor, Tensor]]:
    """The kernel and the bias of each convolution. They are read once per process and device."""
    if (path := cached_file()) is None:
        raise RoseCDLError(
            f"The network {NAME} is not on this machine. Run: hf download {NAME} {WEIGHTS} --revision {REVISION}"
        )
    with _loading:
        return _read(path, device)


@lru_cache(maxsize=4)
def _read(path: Path, device: str) -> dict[str, tuple[Tensor, Tensor]]:
    import torch
    from safetensors import SafetensorError
    from safetensors.torch import load_file

    try:
        stored = load_file(path)
    except (SafetensorError, OSError) as error:
        raise RoseCDLError(f"The network's file is damaged ({brief(error)}). Delete {path.parents[2]}.") from error
    convolutions = {}
    for norm in (key.removesuffix(".running_var") for key in stored if key.endswith(".running_var")):
        name = norm.replace("bn", "conv").replace("downsample.1", "downsample.0")
        # Each batch norm is folded into the convolution before it.
        gain = stored[f"{norm}.weight"] / (stored[f"{norm}.running_var"] + 1e-5).sqrt()
        kernel = stored[f"{name}.weight"] * gain[:, None, None, None]
        bias = stored[f"{norm}.bias"] - gain * stored[f"{norm}.running_mean"]
        if not name.startswith("layer4"):
            convolutions[name] = kernel.to(device, memory_format=torch.channels_last), bias.to(device)
    return convolutions


def stages(rgb: Floats, device: Any) -> list[Floats]:
    """From `(3, H, W)` about zero to `(h, w, D)` for each stage. Cell i lies on pixel i × its stride."""
    import torch
    from torch.nn import functional

    convolutions = load(str(device))

    def convolve(values: Tensor, name: str, stride: int = 1) -> Tensor:
        kernel, bias = convolutions[name]
        # Zeros beyond the edge would make the edge look like nothing else in the image.
        padded = functional.pad(values, [kernel.shape[-1] // 2] * 4, "reflect") if kernel.shape[-1] > 1 else values
        return functional.conv2d(padded, kernel, bias, stride)

    with torch.inference_mode():
        values = placed(rgb[None], device).contiguous(memory_format=torch.channels_last)
        values, outputs = functional.max_pool2d(convolve(values, "conv1", 2).relu_(), 3, 2, 1), []
        for stage in (1, 2, 3):
            for block in (f"layer{stage}.0.", f"layer{stage}.1."):
                stride = 2 if f"{block}downsample.0" in convolutions else 1
                change = convolve(convolve(values, f"{block}conv1", stride).relu_(), f"{block}conv2")
                values = change.add_(convolve(values, f"{block}downsample.0", 2) if stride == 2 else values).relu_()
            outputs.append(functional.avg_pool2d(values, 3, 2, 1, count_include_pad=False) if stage == 1 else values)
        return [on_host(output[0].permute(1, 2, 0)) for output in outputs]
