"""NumPy's arrays on the CPU and torch's on any device. torch takes a second to load, so only its users import it."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

Tensor = Any
"""Of either kind. The maths that both share keeps to the methods that they spell alike."""


def library_of(tensor: Tensor) -> Any:
    return np if isinstance(tensor, np.ndarray | np.generic) else sys.modules["torch"]


def placed(array: NDArray[Any], device: Any) -> Tensor:
    """On a torch device, or as it is for None."""
    return array if device is None else sys.modules["torch"].from_numpy(array).to(device)


def on_host(tensor: Tensor) -> NDArray[Any]:
    return tensor if library_of(tensor) is np else tensor.cpu().numpy()
