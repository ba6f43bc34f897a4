"""The sparse coding problem on its own."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_rosecdl.detection.data.axes import resolve_axes, stack_axes
from napari_rosecdl.detection.dictionary.settings import check_dictionary, pick_device, written
from napari_rosecdl.detection.running import running
from napari_rosecdl.engine.greedy import Greedy
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.solver import ByDevice
from napari_rosecdl.engine.sparse import Occurrences
from napari_rosecdl.engine.tensors import placed
from napari_rosecdl.errors import RoseCDLError


def _finite(values: ArrayLike, name: str) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind in "biuf" and array.size and np.isfinite(array := array.astype(np.float32, copy=False)).all():
        return array
    raise RoseCDLError(f"The {name} must be finite real numbers. Fill in any missing values first.")


def sparse_code(
    data: ArrayLike,
    atoms: ArrayLike,
    lam: float,
    *,
    axes: str | None = None,
    solver: str = "auto",
    device: Any = "auto",
) -> Floats:
    """Minimise ½‖x − D∗Z‖² + λ‖Z‖₁ for the data as given, and an absolute λ.

    `atoms` is `(K, C, *size)`. Z is `(K, *(shape − size + 1))`, after the axes of a stack if there is
    one; index i puts an atom's first sample on sample i, so D∗Z is a full convolution.

    >>> sparse_code([0, 0, 3, 4, 0], [[[0.6, 0.8]]], 1.0).round(3).tolist()
    [[0.0, 0.0, 4.0, 0.0]]
    """
    values, dictionary = _finite(data, "data"), _finite(atoms, "atoms")
    axes = resolve_axes(values.shape, axes)
    sizes, stack = dict(zip(axes, values.shape, strict=True)), stack_axes(axes)
    order = [axes.index(axis) for axis in stack + "CYX" if axis in axes]
    images = values.transpose(order).reshape(-1, *(sizes.get(axis, 1) for axis in "CYX"))
    if dictionary.ndim != 3 + ("Y" in axes) or dictionary.shape[1] != images.shape[1]:
        wanted = f"(K, {images.shape[1]}, {'height, width' if 'Y' in axes else 'length'})"
        raise RoseCDLError(
            f'Atoms of shape {dictionary.shape} do not suit data with axes "{axes}". Give them as {wanted}.'
        )
    dictionary = dictionary if "Y" in axes else dictionary[:, :, None]
    positions = np.subtract(images.shape[2:], dictionary.shape[2:]) + 1
    if positions.min() < 1:
        raise RoseCDLError(
            f"Atoms of {written(dictionary.shape[2:])} do not fit data of {written(images.shape[2:])}. "
            "Use smaller atoms."
        )
    if isinstance(lam, str) or not np.isscalar(np.asarray(lam)[()]) or not 0 <= lam < np.inf:
        raise RoseCDLError(f"lam is {lam!r}. Use a number from 0 up.")
    check_dictionary(dictionary.shape)
    chosen = pick_device(solver, device)
    # Tighter than in detection, which refits the amplitudes anyway.
    tight = ByDevice(Greedy(rounds=1000, tolerance=0.01, in_strips=True), iterations=400, picks=40)

    def solve(place: Any) -> list[Occurrences]:
        tensors = [placed(np.require(x, requirements=["C", "W"]), place) for x in (images, dictionary)]
        return tight.code(tensors[0], tensors[1], float(lam)).occurrences()

    with running():
        found = chosen.run(solve)
    codes = np.zeros((len(images), len(dictionary), *positions), np.float32)
    for dense, (index, amplitude) in zip(codes, found, strict=True):
        dense[tuple(index.T)] = amplitude
    return codes.reshape(*(sizes[a] for a in stack), len(dictionary), *positions["Y" not in axes :])
