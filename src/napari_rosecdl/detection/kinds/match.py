"""What makes events one kind, whether they are upright or at any angle."""

from __future__ import annotations

from typing import NamedTuple

MOST_KINDS = 12
LEAST_MEMBERS = 2
"""One event is an artefact, not a pattern."""
ALIKE = 0.85
"""The cosine between two events of one kind."""
FEW = 4
"""So few events may look like a kind of their own only because they share a blemish, or a neighbour."""


class Match(NamedTuple):
    """An event as an occurrence of a rare atom."""

    atom: int
    turn: int
    row: int
    column: int
    """From the event to the atom's middle pixel."""
    amplitude: float
