"""The estimator's settings, checked, and the solver and device that they name."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_rosecdl.detection import limits
from napari_rosecdl.detection.arrays.box import Size, as_size
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.devices import Device
from napari_rosecdl.engine.greedy import Greedy
from napari_rosecdl.engine.learning import Step, learn
from napari_rosecdl.engine.optimizers import OPTIMIZERS
from napari_rosecdl.engine.solver import ByDevice, Solver
from napari_rosecdl.engine.trimming import USUAL_LEVELS, Trimming
from napari_rosecdl.engine.windows import WindowSampler
from napari_rosecdl.errors import RoseCDLError

SCENES = ("auto", "sky", "specimen")
SOLVERS = ("auto", "greedy", "fista")


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _count(name: str, value: Any, least: int, most: int) -> int | None:
    if _is_auto(value):
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not least <= float(value) <= most or value % 1:
        raise RoseCDLError(f'{name} is {value!r}. Use a whole number from {least} to {most}, or "auto".')
    return int(float(value))


def _between(name: str, value: Any, most: float, instead: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < most:
        bounds = "above 0" if most == np.inf else f"between 0 and {most:g}"
        raise RoseCDLError(f"{name} is {value!r}. Use a number {bounds}, or {instead}.")
    return float(value)


def _check_choice(name: str, value: Any, options: Sequence[str | None]) -> None:
    if not isinstance(value, str | None) or value not in options:
        raise RoseCDLError(f"{name} is {value!r}. Use one of {', '.join(map(repr, options))}.")


def _size(name: str, value: Any, planes: Planes, most: int) -> Size | None:
    if _is_auto(value):
        return None
    convolved = [axis for axis in planes.axes if axis in "YX"]
    sides = list(value) if isinstance(value, tuple | list) or np.ndim(value) == 1 else [value] * len(convolved)
    if len(sides) != len(convolved) or any(map(_is_auto, sides)):
        raise RoseCDLError(
            f'{name} is {value!r}. Give one number, one for each of {" and ".join(convolved)}, or "auto".'
        )
    counts = [_count(name, side, limits.LEAST_ATOM_SIZE, most) or 1 for side in sides]
    return as_size(counts if convolved[0] == "Y" else counts[::-1])


def written(size: Sequence[int]) -> str:
    return str(size[1]) if size[0] == 1 else f"{size[0]} × {size[1]}"


def check_fit(size: Size, planes: Planes, room: int) -> None:
    """Refuse atoms that do not fit the data `room` times along each side."""
    if any(side * room > most for side, most in zip(size[-planes.ndim :], planes.sides, strict=True)):
        raise RoseCDLError(
            f"Atoms of {written(size)} do not fit {planes.tuning.name} of {written(planes.shape)}. "
            f'Use an atom size of at most {min(planes.sides) // room}, or "auto".'
        )


def check_dictionary(shape: Sequence[int]) -> None:
    count, channels, *size = shape
    if max(4 * count, channels) * count * size[0] * size[1] > limits.MAX_DICTIONARY_VALUES:
        raise RoseCDLError(f"{count} atoms of {written(size)} would not fit in memory. Use fewer or smaller atoms.")


def pick_device(solver: Any, name: Any) -> Device:
    _check_choice("solver", solver, SOLVERS)
    device = Device.checked("cpu" if solver == "greedy" and _is_auto(name) else name, is_dense=solver == "fista")
    if solver == "greedy" and device.named != "cpu":
        raise RoseCDLError(f'The greedy solver runs on the CPU only. Use solver "fista" on device "{device.named}".')
    return device


@dataclass(frozen=True)
class Settings:
    """None stands for "auto"."""

    n_atoms: int | None
    atom_size: Size | None
    reg: float | None
    trimming: Trimming
    optimizer: str
    device: Device
    window_size: Size | None
    batch_size: int | None
    n_steps: int | None
    n_solver_steps: int | None
    seed: int | None
    scene: str

    @classmethod
    def checked(cls, given: dict[str, Any], planes: Planes) -> Settings:
        """From the estimator's parameters."""
        rule, level, seed = given["outlier_rule"], given["outlier_level"], given["random_state"]
        _check_choice("outlier_rule", rule, [*USUAL_LEVELS, None])
        _check_choice("scene", given["scene"], SCENES)
        _check_choice("optimizer", given["optimizer"], list(OPTIMIZERS))
        if level is None or _is_auto(level):
            level = None
        else:
            level = _between("outlier_level", level, 1 if rule == "quantile" else np.inf, "None")
        if seed is not None and (not isinstance(seed, numbers.Integral) or int(seed) < 0):
            raise RoseCDLError(f"random_state is {seed!r}. Use a whole number from 0 up, or None.")
        return cls(
            n_atoms=_count("n_atoms", given["n_atoms"], 1, limits.MAX_ATOMS),
            atom_size=_size("atom_size", given["atom_size"], planes, planes.tuning.largest_atom),
            reg=None if _is_auto(given["reg"]) else _between("reg", given["reg"], 1, '"auto"'),
            trimming=Trimming(rule, level),
            optimizer=given["optimizer"],
            device=pick_device(given["solver"], given["device"]),
            window_size=_size("window_size", given["window_size"], planes, limits.MAX_BATCH_VALUES),
            batch_size=_count("batch_size", given["batch_size"], 1, 4096),
            n_steps=_count("n_steps", given["n_steps"], 1, 100_000),
            n_solver_steps=_count("n_solver_steps", given["n_solver_steps"], 1, 100_000),
            seed=None if seed is None else int(seed),
            scene=given["scene"],
        )

    def make_solver(self, *, rounds: int = 20, tolerance: float = 0.03) -> Solver:
        """Activations are positive: a pattern's negative is another pattern, and a dark spot is no faint star.

        By default it takes so many `rounds`. `tolerance` is a share of λ: at 0.1 a large, bold letter may stay a pixel
        off its place, and its edges become an event.
        """
        greedy = Greedy(rounds=self.n_solver_steps or rounds, tolerance=tolerance, positive=True)
        return ByDevice(greedy, iterations=greedy.rounds, picks=rounds)

    def learning_steps(self, windows: WindowSampler, atoms: Any, lam: float, count: int) -> Iterator[Step]:
        return learn(windows, atoms, lam, self.make_solver(), self.trimming, OPTIMIZERS[self.optimizer](), count)
