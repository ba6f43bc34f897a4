"""A run's confidence in words, the same in the panel, the terminal and the report."""

from __future__ import annotations

from napari_rosecdl.detection.limits import LOW_BELOW

MEANING = (
    "How far these detections can be trusted, from 0 to 1, judged from the data with no labels. "
    f"Below {LOW_BELOW} it is low."
)


def is_low(confidence: float | None) -> bool:
    return confidence is not None and confidence < LOW_BELOW


def spell_confidence(confidence: float) -> str:
    """Such as "0.93" or "0.31 (low)". A low one is never rounded up to the limit."""
    return f"{min(confidence, LOW_BELOW - 0.01):.2f} (low)" if is_low(confidence) else f"{confidence:.2f}"


def stored_confidence(value: object) -> float | None:
    """What a file says, if that is a confidence. Older files have none."""
    return float(value) if isinstance(value, int | float) and 0 <= value <= 1 else None
