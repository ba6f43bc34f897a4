"""Every cue, by the name that the table gives its events."""

from __future__ import annotations

from napari_rosecdl.detection.cues import (
    backbone,
    colour,
    detail,
    level,
    line,
    outline,
    period,
    rhythm,
    shape,
    spot,
    strength,
    texture,
)
from napari_rosecdl.detection.cues.cue import Cue

CUES: dict[str, Cue] = {
    "shape": shape.study,
    "spot": spot.study,
    "level": level.study,
    "period": period.study,
    "colour": colour.study,
    "texture": texture.study,
    "detail": detail.study,
    "line": line.study,
    "outline": outline.study,
    "strength": strength.study,
    "rhythm": rhythm.study,
    "backbone": backbone.study,
}
