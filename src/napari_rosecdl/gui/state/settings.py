"""The model's settings as the panel words them, and typed text turned into their values."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from napari_rosecdl.errors import RoseCDLError

AUTO = "auto"


def _count(text: str) -> int:
    if (value := int(text)) < 1:
        raise ValueError(text)
    return value


def _size(text: str) -> int | tuple[int, ...]:
    sides = tuple(_count(side) for side in re.split(r"\s*[x×*,]\s*|\s+", text.strip("()")))
    return sides[0] if len(sides) == 1 else sides


def _number(text: str) -> float:
    if not math.isfinite(value := float(text.replace(",", "."))):
        raise ValueError(text)
    return value


@dataclass(frozen=True)
class Setting:
    name: str
    label: str
    tooltip: str
    parse: Callable[[str], Any] = str
    expects: str = "a whole number above 0"
    choices: tuple[str, ...] = ()


SETTINGS = (
    Setting(
        "scene",
        "Scene",
        "What an image shows. Auto goes by the file's format, and else by whether it has stars.",
        choices=("sky", "specimen"),
    ),
    Setting(
        "atom_size",
        "Atom size",
        "The side of a pattern in pixels or samples, such as 24 or 24 x 32. It should just hold one common pattern.",
        _size,
        "a whole number such as 24, two such as 24 x 32",
    ),
    Setting("n_atoms", "Number of atoms", "How many common patterns to learn.", _count),
    Setting(
        "reg",
        "Sparsity",
        "λ as a fraction of λmax, between 0 and 1. Higher ignores more noise; lower keeps fainter patterns.",
        _number,
        "a number between 0 and 1",
    ),
    Setting(
        "outlier_rule",
        "Trimming rule",
        "How rare patches are kept out of learning: by median deviation (auto), z-score or quantile, or not at all.",
        lambda text: None if text == "none" else text,
        choices=("mad", "zscore", "quantile", "none"),
    ),
    Setting(
        "outlier_level",
        "Trimming level",
        "The rule's α: a number of deviations, or the fraction of patches that the quantile rule leaves out.",
        _number,
        "a number",
    ),
    Setting("optimizer", "Optimiser", "Stochastic line search (auto) or Adam.", choices=("sls", "adam")),
    Setting(
        "solver", "Solver", "Auto takes greedy descent on the CPU and FISTA on a GPU.", choices=("greedy", "fista")
    ),
    Setting(
        "device",
        "Device",
        "Auto takes a GPU only if a short trial shows that it is quicker.",
        choices=("cpu", "cuda", "mps"),
    ),
    Setting("window_size", "Window size", "The side of the random windows that learning looks at, in pixels.", _count),
    Setting("batch_size", "Windows per step", "How many windows each learning step looks at.", _count),
    Setting("n_steps", "Learning steps", "How many times the atoms are improved.", _count),
    Setting("n_solver_steps", "Solver steps", "How long the solver works on each window while learning.", _count),
    Setting("random_state", "Random seed", "The same seed gives the same result. Auto is 0.", int, "a whole number"),
)


def parse_settings(texts: Mapping[str, str]) -> dict[str, Any]:
    """Keyword arguments of `RoseCDL`, for those settings that are neither blank nor "auto"."""
    values = {}
    for setting in SETTINGS:
        text = texts.get(setting.name, "").strip().lower()
        if text in ("", AUTO):
            continue
        try:
            values[setting.name] = setting.parse(text)
        except ValueError:
            raise RoseCDLError(f'{setting.label} cannot be "{text}". Give {setting.expects}, or "auto".') from None
    return values
