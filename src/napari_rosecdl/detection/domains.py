"""The one place where `sky/` and `signals/` plug in."""

from __future__ import annotations

from napari_rosecdl.detection.data.artefacts.removal import without_artefacts
from napari_rosecdl.detection.dictionary.seeding import image_patterns
from napari_rosecdl.detection.domain import Domain, Sky
from napari_rosecdl.detection.features.cues import IMAGE_CUES
from napari_rosecdl.detection.features.looks import looks
from napari_rosecdl.detection.features.residual import misfit_of
from napari_rosecdl.detection.normal.confidence import image_doubts
from napari_rosecdl.detection.signals.domain import SIGNAL
from napari_rosecdl.detection.sky.events import find_hits_and_trails
from napari_rosecdl.detection.sky.optics import measure_optics
from napari_rosecdl.detection.sky.repair import repair
from napari_rosecdl.detection.sky.scene import recognise
from napari_rosecdl.detection.tuning import Tuning

IMAGE = Domain(
    tuning=Tuning(),
    without_artefacts=without_artefacts,
    find_patterns=image_patterns,
    misfit_of=misfit_of,
    cues=IMAGE_CUES,
    doubts=image_doubts,
    looks=looks,
    has_look_alikes=True,
    sky=Sky(measure_optics, recognise, find_hits_and_trails, repair),
)
DOMAINS = {domain.tuning.ndim: domain for domain in (IMAGE, SIGNAL)}
"""By the number of convolved axes."""
