"""Reading a pretrained network, as a source of patch features. Nothing here uses the internet."""

from __future__ import annotations

import inspect
import json
import logging
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from napari_rosecdl.detection.features.network.checkpoint import WEIGHTS
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.tensors import Tensor
from napari_rosecdl.errors import RoseCDLError, brief

CONFIG, PREPROCESSOR = "config.json", "preprocessor_config.json"
FILES = CONFIG, PREPROCESSOR, WEIGHTS
EXAMPLE = "facebook/dinov2-small"
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)
_CONVOLUTIONAL = ("resnet", "regnet", "convnext", "convnextv2")

_loading = threading.Lock()
_loaded: dict[tuple[Path, int, str], Backbone] = {}


@dataclass(frozen=True, eq=False)
class Backbone:
    stride: int
    """Pixels per token."""
    _network: Any
    _options: dict[str, bool]
    _mean: Tensor
    _std: Tensor

    def tokens(self, rgb: Floats) -> Floats:
        """From `(3, H, W)` in 0..1, with sides that are multiples of `stride`, to `(H / stride, W / stride, D)`."""
        import torch

        rows, columns = (side // self.stride for side in rgb.shape[-2:])
        if rgb.shape != (3, rows * self.stride, columns * self.stride) or not rgb.size:
            raise ValueError(f"Expected (3, H, W) with sides that are multiples of {self.stride}, not {rgb.shape}.")
        with torch.inference_mode():
            pixels = torch.from_numpy(np.array(rgb, np.float32, order="C")).to(self._mean.device)
            batch = ((pixels - self._mean) / self._std)[None]
            (features,) = self._network(pixel_values=batch, **self._options).last_hidden_state
            if features.ndim == 3:
                features = features.flatten(1).T
            # The class token and the registers come first.
            n_leading = len(features) - rows * columns
            if not 0 <= n_leading <= 16:
                raise ValueError("The network does not give one token per patch.")
            return features[n_leading:].reshape(rows, columns, -1).contiguous().cpu().numpy()


def load(name: str, device: str) -> Backbone:
    """The network in a folder or in the hub's cache. It is read once per process and device."""
    check_extra()
    if (folder := folder_of(name)) is None:
        raise RoseCDLError(
            f"The network {name} is not on this machine. To download it, name it as the backbone of a new run, "
            f"or run: hf download {name} {' '.join(FILES)}"
        )
    key = folder.resolve(), max((folder / file).stat().st_mtime_ns for file in FILES), device
    with _loading:
        if key not in _loaded:
            _loaded[key] = _read(name, folder, device)
        return _loaded[key]


def check_extra() -> None:
    if not all(map(find_spec, ("transformers", "huggingface_hub"))):
        raise RoseCDLError(
            'A backbone needs transformers, which is not installed. Run: pip install "napari-rosecdl[backbone]"'
        )


def folder_of(name: str) -> Path | None:
    """Where all the network's files are, or None for a hub name that is not cached."""
    if not isinstance(name, str | os.PathLike) or not str(name).strip() or not str(name).isprintable():
        raise RoseCDLError(f'backbone is {name!r}. Give a folder, a name such as "{EXAMPLE}", or None.')
    folder = Path(os.path.expanduser(name))  # noqa: PTH111, since Path's raises for an unknown user
    if os.path.isdir(folder):  # noqa: PTH112, since Path's raises for a name that is too long
        _check_folder(name, folder)
        return folder
    if isinstance(name, str) and _HUB_NAME.fullmatch(name) and not os.path.lexists(name):
        from huggingface_hub import try_to_load_from_cache

        # The hub has further rules for names.
        with suppress(ValueError):
            paths = [try_to_load_from_cache(name, file) for file in FILES]
            return Path(str(paths[0])).parent if all(isinstance(path, str) for path in paths) else None
    raise RoseCDLError(
        f"The backbone {name} is neither a folder nor a name such as {EXAMPLE}. "
        f"Give such a name, or the folder that holds {WEIGHTS}."
    )


def _check_folder(name: str, folder: Path) -> None:
    missing = [file for file in FILES if not os.access(folder / file, os.R_OK)]
    if WEIGHTS in missing and any(any(folder.glob(f"*.{end}")) for end in ("bin", "pt", "pth", "ckpt", "pkl")):
        raise RoseCDLError(
            f"The folder {name} has only pickled weights, which can run code and are not read. "
            f"Get the network's {WEIGHTS}, and put it there."
        )
    if missing:
        raise RoseCDLError(
            f"The folder {name} lacks {', '.join(missing)}. Copy the network's files there, or use {EXAMPLE}."
        )


def read_config(name: str, folder: Path) -> Any:
    from transformers import CONFIG_MAPPING

    try:
        fields = dict(json.loads((folder / CONFIG).read_bytes()))
    except (OSError, ValueError, TypeError) as error:
        raise _damaged(name, folder, CONFIG, brief(error)) from error
    kind = str(fields.get("model_type"))
    if kind not in CONFIG_MAPPING and "auto_map" in fields:
        raise RoseCDLError(
            f"The network {name} needs code of its own, which is never run. Use another, such as {EXAMPLE}."
        )
    # A config that wraps another network would look that one up on the hub.
    is_transformer = isinstance(fields.get("patch_size"), int) and not fields.get("backbone")
    if kind not in CONFIG_MAPPING or not (is_transformer or kind in _CONVOLUTIONAL):
        raise _unsuitable(name)
    # With these fields a config can have other weights read, or code fetched.
    unsafe = re.compile(r"auto_map|transformers_weights|quantization_config|.*_implementation.*")
    try:
        return CONFIG_MAPPING[kind].from_dict({k: v for k, v in fields.items() if not unsafe.fullmatch(k)})
    except Exception as error:
        raise _damaged(name, folder, CONFIG, brief(error)) from error


def _normalisation(name: str, folder: Path) -> Floats:
    """The mean and the standard deviation, `(2, 3, 1, 1)`. transformers' own processors would need torchvision."""
    try:
        fields = json.loads((folder / PREPROCESSOR).read_bytes())
        pair = (fields["image_mean"], fields["image_std"]) if fields.get("do_normalize", True) else (0, 1)
        values = np.array([np.broadcast_to(value, 3) for value in pair], np.float32)
        if not (np.isfinite(values).all() and (values[1] > 0).all()):
            raise ValueError("its mean or its deviation is not valid")
    except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
        raise _damaged(name, folder, PREPROCESSOR, brief(error)) from error
    return values[..., None, None]


def _read(name: str, folder: Path, device: str) -> Backbone:
    import torch
    from transformers.utils import logging as library_logging

    hook = library_logging.set_tqdm_hook(lambda bar, arguments, options: bar(*arguments, **options | {"disable": True}))
    try:
        with quiet(library_logging.get_logger()):
            config, (mean, std) = read_config(name, folder), torch.from_numpy(_normalisation(name, folder))
            network = _network(name, folder, config)
            if config.model_type in _CONVOLUTIONAL:
                # Cut after the third stage, its features are as fine as a vision transformer's.
                network.encoder.stages = network.encoder.stages[:3]
                # ConvNeXt's norm of the pooled output has the width of the last stage.
                network.layernorm = torch.nn.Identity()
            stride = 16 if config.model_type in _CONVOLUTIONAL else config.patch_size
            # Some interpolate their positions unasked, and have no such option.
            option = "interpolate_pos_encoding"
            options = {option: True} if option in inspect.signature(network.forward).parameters else {}
            _try_out(name, folder, Backbone(stride, network, options, mean, std))
    finally:
        library_logging.set_tqdm_hook(hook)
    return Backbone(stride, network.to(device), options, mean.to(device), std.to(device))


def _network(name: str, folder: Path, config: Any) -> Any:
    import torch
    from transformers import AutoModel

    try:
        network, report = AutoModel.from_pretrained(
            folder,
            config=config,
            dtype=torch.float32,
            local_files_only=True,
            use_safetensors=True,
            trust_remote_code=False,
            ignore_mismatched_sizes=True,
            output_loading_info=True,
        )
    except MemoryError:
        raise
    except ImportError as error:
        raise _unsuitable(name) from error
    # safetensors and transformers raise every kind of exception at a damaged file.
    except Exception as error:
        raise _damaged(name, folder, WEIGHTS, brief(error)) from error
    # transformers fills such gaps with random numbers. A classifier's file has no pooler, which tokens do not pass.
    if report["mismatched_keys"] or any(not key.startswith("pooler.") for key in report["missing_keys"]):
        raise _damaged(name, folder, WEIGHTS, f"it does not match {CONFIG}")
    return network.eval()


def _try_out(name: str, folder: Path, backbone: Backbone) -> None:
    """A config does not tell whether a network takes any size and keeps its patches in order."""
    picture = np.random.default_rng(0).random((3, 4 * backbone.stride, 6 * backbone.stride), np.float32)
    try:
        first, second = backbone.tokens(picture), backbone.tokens(picture)
    except Exception as error:
        raise _unsuitable(name) from error
    if not np.isfinite(first).all():
        raise _damaged(name, folder, WEIGHTS, "it gives values that are not numbers")
    if not np.allclose(first, second, atol=1e-3):
        raise _unsuitable(name)


@contextmanager
def quiet(logger: Any) -> Iterator[None]:
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _unsuitable(name: str) -> RoseCDLError:
    return RoseCDLError(
        f"The network {name} does not give features for the patches of an image. "
        f"Use a plain vision transformer or a ResNet, such as {EXAMPLE}."
    )


def _damaged(name: str, folder: Path, file: str, detail: str) -> RoseCDLError:
    is_cached = folder.parent.name == "snapshots" and _HUB_NAME.fullmatch(str(name))
    cure = f"Run: hf download {name} {file} --force-download" if is_cached else "Copy or download it again."
    return RoseCDLError(f"The {file} of the network {name} is damaged ({detail}). {cure}")
