"""What each dimension of an array means."""

from __future__ import annotations

from napari_rosecdl.errors import RoseCDLError


def resolve_axes(shape: tuple[int, ...], axes: str | None) -> str:
    """Check `axes` against the shape, or guess them from it."""
    if axes is None:
        return _guess(shape)
    if not isinstance(axes, str) or not (axes.isascii() and axes.isalpha()):
        raise RoseCDLError(f'Axes {axes!r} are not letters. Give one letter per dimension, such as "TYX".')
    axes = axes.upper()
    if len(axes) != len(shape):
        raise RoseCDLError(f'Axes "{axes}" do not fit data of shape {tuple(shape)}. Give one letter per dimension.')
    if len(set(axes)) != len(axes):
        raise RoseCDLError(f'Axes "{axes}" repeat a letter. Give each dimension its own.')
    if "X" not in axes:
        raise RoseCDLError(f"Axes \"{axes}\" have no X. Name an image's axes Y and X, and a signal's time X.")
    return axes


def _guess(shape: tuple[int, ...]) -> str:
    if len(shape) == 3:
        return "YXC" if shape[-1] in (3, 4) else "SYX"
    if len(shape) in (1, 2):
        return "YX"[-len(shape) :]
    if not shape:
        raise RoseCDLError("The data is a single value. Give an image or a signal, as an array.")
    raise RoseCDLError(f'Data of shape {tuple(shape)} needs its axes named, such as axes="TCYX".')


def stack_axes(axes: str) -> str:
    return "".join(axis for axis in axes if axis not in "CYX")
