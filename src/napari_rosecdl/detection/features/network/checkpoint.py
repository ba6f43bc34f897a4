"""The weights of a default network, as they lie in the hub's cache. Nothing here uses the internet."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from napari_rosecdl.engine.tensors import Tensor
from napari_rosecdl.errors import RoseCDLError, brief

WEIGHTS = "model.safetensors"
Weights = dict[str, Tensor]

_loading = threading.Lock()


class Checkpoint(NamedTuple):
    name: str
    revision: str
    prepare: Callable[[Weights], Weights]
    """From what the file holds to what the forward pass needs."""

    def cached_file(self) -> Path | None:
        from huggingface_hub import try_to_load_from_cache

        path = try_to_load_from_cache(self.name, WEIGHTS, revision=self.revision)
        return Path(path) if isinstance(path, str) else None

    def load(self, device: str) -> Weights:
        """They are read once per process and device."""
        if (path := self.cached_file()) is None:
            cure = f"hf download {self.name} {WEIGHTS} --revision {self.revision}"
            raise RoseCDLError(f"The network {self.name} is not on this machine. Run: {cure}")
        with _loading:
            return _read(path, self.prepare, device)


@lru_cache(maxsize=4)
def _read(path: Path, prepare: Callable[[Weights], Weights], device: str) -> Weights:
    from safetensors import SafetensorError
    from safetensors.torch import load_file

    try:
        stored = load_file(path)
    except (SafetensorError, OSError) as error:
        raise RoseCDLError(f"The network's file is damaged ({brief(error)}). Delete {path.parents[2]}.") from error
    return {name: values.to(device) for name, values in prepare(stored).items()}
