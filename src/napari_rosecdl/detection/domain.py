"""What a kind of data brings to each step. `domains.py` has one for images and one for signals."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from napari_rosecdl.detection.arrays.box import Size, Tile
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.sample import Sampler
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.blemishes import Optics
from napari_rosecdl.detection.dictionary.seeding import FindPatterns
from napari_rosecdl.detection.dictionary.tile_coder import Coded, TileCoder
from napari_rosecdl.detection.features.feature import Cue
from napari_rosecdl.detection.features.inputs import Context, Inputs, MisfitOf, WithPeriod
from napari_rosecdl.detection.features.looks import Maps
from napari_rosecdl.detection.normal.confidence import Traits
from napari_rosecdl.detection.progress import ProgressCallback
from napari_rosecdl.detection.regions.regions import Regions
from napari_rosecdl.detection.regions.tile_scorer import Measure, ScoredTile
from napari_rosecdl.detection.tuning import Tuning
from napari_rosecdl.engine.kernel import Bools, Floats

Advance = Callable[[float], object]
"""It is told which share of some work is done."""


class Scene(NamedTuple):
    is_sky: bool
    may_have_trails: bool = False


class Outlined(Protocol):
    """Events that come with their own outlines, and take the place of the score's peaks on them."""

    def claim(self, events: Regions, least: float) -> Bools:
        """The events that lie on one of at least this strength, where 1 is sure."""

    def added_to(self, events: Regions, threshold: float, tiles: list[Tile], shape: Size) -> Regions: ...


class Sky(NamedTuple):
    """What a sky adds to a search. Any image may be one, so each of these first looks whether it applies."""

    optics: Callable[[Sampler, str], Optics | None]
    recognise: Callable[[str, TileCoder, Sequence[Inputs]], Scene]
    hits_and_trails: Callable[[Planes, TileCoder, list[Tile], list[ScoredTile], Advance | None], Outlined]
    """Trails take long, so they are sought only if there is an `Advance` to tell."""
    repair: Callable[[Planes, TileCoder, list[Tile], list[Coded], Any, ProgressCallback], Any]


class Domain(NamedTuple):
    """Each function stands for the step of its name. It is looked up where it is needed, and never sent to a worker."""

    tuning: Tuning
    without_artefacts: Callable[[Planes, Callable[[], object]], Planes]
    find_patterns: FindPatterns
    misfit_of: MisfitOf
    cues: Mapping[str, Cue]
    doubts: Callable[[Context, Optics | None, Traits], dict[str, float]]
    looks: Callable[[Inputs], Maps]
    """What a lesson reads, beside the score, the cues and any `more_rarity`."""
    more_rarity: Callable[[Inputs, int], Iterable[Floats]] = lambda tile, step: ()
    with_period: WithPeriod = lambda usage, dictionary, views: (usage, 0)
    measures: Callable[[Planes], dict[str, Measure]] = lambda planes: {}
    """Further columns of the events."""
    notes: Callable[[Planes, Dictionary], tuple[str, ...]] = lambda planes, dictionary: ()
    has_look_alikes: bool = False
    """Whether its places can be compared with a bank of ordinary ones, in the eyes of a network or of small atoms."""
    sky: Sky | None = None
