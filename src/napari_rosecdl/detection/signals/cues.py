"""The cues of signals."""

from __future__ import annotations

from napari_rosecdl.detection.features import energy, objects
from napari_rosecdl.detection.features.cues import one_strength
from napari_rosecdl.detection.features.feature import Cue, unfitted
from napari_rosecdl.detection.signals import cycle, novelty, rhythm, spectrum

SIGNAL_CUES = {
    "shape": Cue(energy.fit_shape),
    "strength": Cue(objects.fit_strength, one_strength),
    "rhythm": Cue(rhythm.fit),
    "cycle": Cue(cycle.fit),
    "novelty": Cue(novelty.fit),
    "spectrum": Cue(unfitted(spectrum.maps)),
}
