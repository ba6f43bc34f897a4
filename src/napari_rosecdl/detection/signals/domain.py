"""All that a signal brings to a search."""

from __future__ import annotations

import numpy as np

from napari_rosecdl.detection import limits
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.domain import Domain
from napari_rosecdl.detection.features import objects
from napari_rosecdl.detection.features.cues import one_strength
from napari_rosecdl.detection.features.feature import Cue, unfitted
from napari_rosecdl.detection.normal.confidence import MILD_DOUBT, doubt
from napari_rosecdl.detection.signals import artefacts, cycle, description, novelty, period, residual, seeding, spectrum
from napari_rosecdl.detection.signals.beats import fit_rhythm
from napari_rosecdl.detection.tuning import CROP, Span, Tuning

ANY_STRENGTH = (
    "The patterns come in every strength, so a faint event can pass for one of them. "
    "Lower the threshold to see the best candidates."
)

SIGNAL_CUES = {
    "shape": Cue(residual.fit_shape),
    "strength": Cue(objects.fit_strength, one_strength),
    "rhythm": Cue(fit_rhythm),
    "cycle": Cue(cycle.fit),
    "novelty": Cue(novelty.fit),
    "spectrum": Cue(unfitted(spectrum.maps)),
}

TUNING = Tuning(
    name="a signal",
    ndim=1,
    first_atom=256,
    least_atom=8,
    largest_atom=limits.MAX_SIGNAL_ATOM_SIZE,
    crop=Span(CROP**2 // 4, 32),
    background=Span(64, 1.5),  # patterns are mostly baseline, and the level must follow drift
    spike=np.inf,
    handful=4,
    thumbnail_cells=72,
    burst=500,
    lobes=24,
    fading=np.inf,
    window=Span(0, 20),
    dense_window=Span(0, 20),
    batch_pixels=30_000,
    undoes_steps=False,
    tile=Span(1 << 18, 64),
    halo=Span(0, 16),  # a beat is compared with the rhythm of its neighbours
    blurs_per_atom=20,
    coarsest_step=limits.MAX_SIGNAL_ATOM_SIZE,
    lesson_cells=1,
    upper_side=0,  # among beats, that side is where the events are
    longest_run=(20, 20),
    dense_weight=0.1,  # the residual is then high at every spike
    has_tail=False,
    site_cues=(),
    turns=False,
)


def _notes(planes: Planes, dictionary: Dictionary, short: int = 64) -> tuple[str, ...]:
    """In less than `short` atoms, too few patterns stand alone to be told from rare ones."""
    if (atoms := len(planes) * planes.shape[1] / dictionary.length) >= short:
        return ()
    return (
        f"The recording is short, only {atoms:.0f} times as long as its atoms, so events may be missed. "
        "Learn from a longer one, or set the atom size to the length of one pattern.",
    )


SIGNAL = Domain(
    tuning=TUNING,
    without_artefacts=artefacts.without_artefacts,
    find_patterns=seeding.signal_patterns,
    misfit_of=residual.misfit_of,
    cues=SIGNAL_CUES,
    doubts=lambda context, optics, traits: {ANY_STRENGTH: doubt(context.usage.variety, 0, 1, MILD_DOUBT)},
    looks=description.signal_looks,
    more_rarity=description.beat_maps,
    with_period=period.with_period,
    measures=lambda planes: {"channel": residual.raising_channels} if "C" in planes.axes else {},
    notes=_notes,
)
