"""What a detection gives back."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from napari_rosecdl.detection.kinds import examples
from napari_rosecdl.detection.kinds.by_looks import has_varied_objects
from napari_rosecdl.detection.kinds.residual_pass import learn_rare
from napari_rosecdl.detection.lessons.applying import apply_lesson
from napari_rosecdl.detection.lessons.lesson import Lesson, check_lesson
from napari_rosecdl.detection.normal.fixtures import Sighting
from napari_rosecdl.detection.objects.census import Census
from napari_rosecdl.detection.objects.counting import Counting
from napari_rosecdl.detection.objects.given import checked_labels
from napari_rosecdl.detection.objects.tables import half_height_sizes, object_table, one_for_each_object
from napari_rosecdl.detection.progress import ProgressCallback, silent
from napari_rosecdl.detection.regions.columns import NO_PATTERN, is_hit_or_trail
from napari_rosecdl.detection.regions.rates import plane_table
from napari_rosecdl.detection.regions.tables import event_table, locate, places_of, position_columns, stack_of
from napari_rosecdl.detection.regions.tracks import link, linked_axes, track_table
from napari_rosecdl.detection.running import running
from napari_rosecdl.detection.search.explanation import Explanation
from napari_rosecdl.detection.search.maps import TileMaps, assemble, whole_map
from napari_rosecdl.detection.search.search import Search
from napari_rosecdl.errors import RoseCDLError, RoseCDLWarning

NO_OBJECTS = (
    "No separate objects were found, as in a texture, a sky or a signal, so there are none to count. "
    "If there are some, outline them with another tool and give that as labels."
)


class Origin(NamedTuple):
    """How a result came about, beyond its settings, so that a script can repeat it."""

    region: Any
    learned_here: bool
    """Whether the model learned from this data alone."""
    fit_region: Any
    normal_positions: tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The events in some data, and the maps behind them.

    Maps are computed on first use: NumPy arrays for data in memory, dask arrays for lazy data.
    `score`, `error` and `mask` have the data's shape without `C`.
    """

    model: Any
    """The `RoseCDL` that made it."""
    threshold: float
    """Events with at least this score are `detections`."""
    confidence: float
    """From 0 to 1: how far the detections at the default threshold can be trusted, judged with no labels."""
    notes: tuple[str, ...]
    """What a user should know about this run, in plain sentences."""
    first_pass: Result | None
    """For the result of a residual pass, the result that it came from."""
    _origin: Origin
    _search: Search
    _explanation: Explanation
    _patterns: NDArray[np.int64] | None = None
    _shared: dict[str, Any] = field(default_factory=dict)
    """Maps that a new threshold or a residual pass leaves as they are."""
    lesson: Lesson | None = None
    """The one that it was scored with."""
    _untaught: Search | None = None
    _names: NDArray[np.object_] | None = None
    _counting: Counting = field(default_factory=Counting)

    @classmethod
    def _of(cls, model: Any, origin: Origin, search: Search) -> Result:
        explanation = Explanation(search, search.coder.encoder, [coded.codes for coded in search.coded])
        return cls(model, search.threshold, *search.judged(), None, origin, search, explanation)

    def __repr__(self) -> str:
        return f"<Result: {len(self.detections)} events above {self.threshold:.3g}, {self.model.n_atoms_} atoms>"

    @property
    def data(self) -> Any:
        return self._search.planes.data

    @property
    def axes(self) -> str:
        return self._search.planes.axes

    @property
    def candidates(self) -> pd.DataFrame:
        """Every event down to the lowest threshold, strongest first."""
        return self._table(len(self._search.events))

    @cached_property
    def detections(self) -> pd.DataFrame:
        """The events that reach the threshold, strongest first. Their index is the same at any threshold."""
        table = self._table(self._count)
        return table.assign(track=link(table, self.axes)) if linked_axes(self.axes) else table

    @property
    def _count(self) -> int:
        return int((self._search.events.score.astype(float) >= self.threshold).sum())

    def _table(self, count: int) -> pd.DataFrame:
        table = event_table(self._search.planes, self._search.events, count)
        if self._patterns is not None:
            table["pattern"] = np.pad(
                self._patterns[:count], (0, max(0, count - len(self._patterns))), constant_values=NO_PATTERN
            )
        if self._names is not None:
            table.insert(table.columns.get_loc("verdict"), "name", pd.Series(self._names[:count], dtype=str))
        return table

    def _map(self, name: str, dtype: type) -> Any:
        if name not in self._shared:
            self._shared[name] = whole_map(self._search, getattr(TileMaps, name), dtype)
        return self._shared[name]

    def _ranks_to_slice(self) -> Any:
        """Each pixel's event. Lazy unless it has been made, so that a few events cost only their own tiles."""
        if (ranks := self._shared.get("event_ranks")) is not None:
            return ranks
        return whole_map(self._search, TileMaps.event_ranks, np.int32, lazy=True)

    def _ranks_among(self, is_kept: NDArray[np.bool_]) -> Any:
        """Each pixel's event, where no stronger one that is not kept takes the pixels of a kept one."""
        if is_kept[: is_kept.sum()].all():
            return self._map("event_ranks", np.int32)
        return whole_map(self._search, TileMaps.ranks_among, np.int32, is_kept)

    def _sighting(self) -> Sighting:
        """A sky has no fixtures: a hot pixel is in every frame, and must be taken out of each."""
        events = self._search.events
        is_shown = (events.plane == 0) & (events.score >= self.threshold) & (self.scene != "sky")
        return Sighting.of(self._search.planes, events.bounds[is_shown])

    @property
    def _has_stars(self) -> bool:
        return self._search.coder.optics is not None

    @property
    def scene(self) -> str:
        """What the data was searched as: "sky" or "specimen"."""
        return "sky" if self._search.scene.is_sky else "specimen"

    @property
    def score(self) -> Any:
        """How rare each place is, in robust standard deviations. Zero where data is missing."""
        return self._map("score", np.float32)

    @property
    def error(self) -> Any:
        """The local root mean square of data minus reconstruction, in the data's units."""
        return self._map("error", np.float32)

    @cached_property
    def mask(self) -> Any:
        """True over the detections, each down to about half its peak."""
        count = self._count
        # Who asks at a second threshold will ask at more, and one map of ranks serves them all.
        if self._shared.setdefault("first count", count) != count or "event_ranks" in self._shared:
            return self._map("event_ranks", np.int32) < count
        return whole_map(self._search, TileMaps.mask, bool, count)

    @cached_property
    def reconstruction(self) -> Any:
        """The background plus the atoms' occurrences, in the data's shape and units."""
        search, explanation = self._search, self._explanation

        def maker(i: int) -> Callable[[], NDArray[Any]]:
            return partial(TileMaps.of(search, i).reconstruction, explanation.encoder_of(i), explanation.codes[i])

        return assemble(search, maker, self.axes, np.result_type(self.data.dtype, np.float32), search.planes.is_lazy)

    @cached_property
    def activations(self) -> Any:
        """A dask array `(K, *shape without C)` of the codes, each at its pattern's centre."""
        return self._explanation.activations()

    @cached_property
    def occurrences(self) -> pd.DataFrame:
        """One row per occurrence of an atom: its centre, `atom`, and `amplitude` in the data's units."""
        table = self._explanation.occurrences()
        if self.first_pass is None and has_varied_objects(self._search):
            return one_for_each_object(table, self._objects_at(table))
        return table

    def count_objects(self, *, progress: ProgressCallback | None = None) -> int:
        """Find, measure and score the objects now, which otherwise happens on first use. Returns their number."""
        return len(self._counting.scored(self._search, self._shared.get("score"), progress or silent)[0])

    @property
    def _census(self) -> Census:
        return self._counting.counted(self._search, silent)

    @cached_property
    def _objects(self) -> pd.DataFrame:
        census, within = self._counting.scored(self._search, self._shared.get("score"), silent)
        return object_table(census, within, self._search, self.threshold, self.lesson is not None)

    @property
    def objects(self) -> pd.DataFrame:
        """One row per cell or other separate object: its `label`, position, `score`, `rare` and measurements."""
        if self._objects.empty and self._counting.labels is None:
            warnings.warn(NO_OBJECTS, RoseCDLWarning, stacklevel=2)
        return self._objects

    @cached_property
    def labels(self) -> Any:
        """The label image of `objects`. It is the one that was given, if any."""
        if (given := self._counting.labels) is not None and len(given.shape) == len(self._search.planes.map_axes):
            return given
        return self._label_image(self._census.columns["label"], np.uint32 if given is None else given.dtype)

    def _label_image(self, names: NDArray[np.int64], dtype: DTypeLike = np.uint32) -> Any:
        """With a name for each row of `objects`."""
        census, search = self._census, self._search
        axes, is_lazy = search.planes.map_axes, search.planes.is_lazy
        return assemble(search, lambda i: census.label_maker(search.tiles[i].core, names), axes, dtype, is_lazy)

    def _objects_at(self, events: pd.DataFrame) -> NDArray[np.int64]:
        """The row of `objects` on which each event lies, or -1."""
        census = self._census
        return census.holding(places_of(self._search.planes, events)) if len(census) else np.full(len(events), -1)

    @cached_property
    def planes(self) -> pd.DataFrame:
        """One row per plane: its best `score`, its `events`, its `objects`, and the share of them that are rare."""
        stack = stack_of(self._search.planes)
        return plane_table(stack, self.candidates, self.detections, self._objects, self.confidence)

    @cached_property
    def tracks(self) -> pd.DataFrame:
        """One row per rare thing, followed through T and Z, strongest first. Its index is the `track` of its events."""
        events = self._table(self._count)
        return self._tracks_of(events, link(events, self.axes))

    def _tracks_of(self, events: pd.DataFrame, track: NDArray[np.int64]) -> pd.DataFrame:
        search, sizes = self._search, events["area"].to_numpy()
        if linked_axes(self.axes):
            search.check_data(np.unique(search.events.basins.tile[search.events.basins.region < self._count]))
            bounds = events[["y_start", "y_stop", "x_start", "x_stop"]].to_numpy(np.int64)
            with running():
                plane = places_of(search.planes, events)[:, 0]
                sizes = half_height_sizes(search.planes, search.coder.units.scale, plane, bounds)
        return track_table(events.assign(track=track, size=sizes), self.axes)

    def with_labels(self, labels: Any) -> Result:
        """The same result with your own objects, or with `None` those that are found. The events stay as they are."""
        if labels is self._counting.labels:
            return self
        counting = Counting(checked_labels(labels, self._search.planes))
        first = self.first_pass and replace(self.first_pass, _counting=counting)
        return replace(self, _counting=counting, first_pass=first)

    def with_threshold(self, threshold: float) -> Result:
        """The same result cut at another score."""
        if isinstance(threshold, str | bool) or not np.isscalar(threshold) or np.isnan(threshold):
            raise RoseCDLError(f"The threshold is {threshold!r}. Give a score, such as {self.threshold:.3g}.")
        return replace(self, threshold=float(threshold))  # type: ignore[arg-type]

    def with_lesson(self, lesson: Lesson | None, *, progress: ProgressCallback | None = None) -> Result:
        """The first pass scored as a lesson says, or with none, at its default threshold. Nothing is coded again."""
        first = self.first_pass or self
        search = untaught = first._untaught or first._search
        check_lesson(lesson, search.planes, first.model._backbone(search.planes))
        names = None
        if lesson is not None:
            with running():
                search, names = apply_lesson(untaught, lesson, progress or silent)
        result = replace(Result._of(first.model, first._origin, search), _counting=first._counting)
        return replace(result, lesson=lesson, _untaught=untaught, _names=names if lesson and lesson.names else None)

    def residual_pass(self, *, progress: ProgressCallback | None = None) -> Result:
        """Learn the patterns that repeat among the detections, and sort the detections by them."""
        first = (self.first_pass or self).with_threshold(self.threshold)
        basins, settings = first._search.events.basins, first.model._settings(first._search.planes)
        first._search.check_data(np.unique(basins.tile[basins.region < first._count]))
        with running():
            dictionary, explanation, patterns, notes = learn_rare(
                first._search, first._count, settings, progress or silent
            )
        model, notes = first.model._with_dictionary(dictionary), notes + explanation.encoder.device.notes
        return replace(first, model=model, notes=notes, first_pass=first, _explanation=explanation, _patterns=patterns)

    def repair(self, mask: Any = None, *, progress: ProgressCallback | None = None) -> Any:
        """A copy of an image with the pixels of `mask` reconstructed from their surroundings, and the rest unchanged.

        `mask` is boolean, of the data's shape without `C`, and by default that of the detections. On a sky it is
        that of the hits and trails alone, since the other events are real sources. The copy has the data's shape and
        type, and is a dask array for lazy data.
        """
        search = self._search
        if (sky := search.domain.sky) is None:
            raise RoseCDLError("Only an image can be repaired, and this is a signal. Use its `reconstruction`.")
        if mask is None and self.scene == "sky":
            candidates = self.candidates
            is_kept = is_hit_or_trail(candidates, has_stars=self._has_stars) & (candidates.index < self._count)
            mask = np.isin(self._ranks_among(is_kept), np.flatnonzero(is_kept))
        with running():
            mask = self.mask if mask is None else mask
            return sky.repair(search.planes, search.coder, search.tiles, search.coded, mask, progress or silent)

    def closeup(self, position: Any, size: int | None = None) -> tuple[NDArray[Any], NDArray[Any]]:
        """The data and the common patterns' reconstruction around a position, each `(C, *size)`.

        `size` defaults to three atoms. Beyond the data's edge and where it is missing, both are NaN.
        """
        return examples.closeup(self._search, locate(self._search.planes, position), size)

    def look_alikes(self, position: Any, count: int = 3, size: int | None = None) -> pd.DataFrame:
        """The positions of the ordinary places nearby that look most like the one at `position`, closest first.

        They are compared over `size` pixels, by default an atom's. No detection lies on them.
        """
        for name, value in (("count", count), ("size", 1 if size is None else size)):
            if not isinstance(value, int | np.integer) or value < 1:
                raise RoseCDLError(f"{name} is {value!r}. Give a whole number above 0.")
        planes = self._search.planes
        place, side = locate(planes, position), size or self._search.coder.dictionary.length
        with running():
            found = examples.closest_ordinary(self._search, place, side, self.threshold, count)
        return pd.DataFrame(position_columns(planes, np.full(len(found), place[0]), *found.T))

    def find_similar(self, position: Any, *, progress: ProgressCallback | None = None) -> pd.DataFrame:
        """The places that look like the one at `position`, as `detections` with a `similarity`, best first."""
        with running():
            return examples.find_similar(self._search, locate(self._search.planes, position), progress or silent)

    def with_normal(self, position: Any, *, progress: ProgressCallback | None = None) -> Result:
        """Add the pattern at `position` to the dictionary and detect again, so that its kind is no longer flagged."""
        first, planes = self.first_pass or self, self._search.planes
        place = locate(planes, position)
        with running():
            dictionary = examples.taught(self._search, place)
        again = first.model._with_dictionary(dictionary, first.model._normal)._detect(planes, progress or silent)
        again = replace(again, _counting=first._counting).with_lesson(self.lesson, progress=progress)
        point = tuple(int(at[0]) for at in position_columns(planes, *np.array([place]).T).values())
        origin = self._origin._replace(normal_positions=(*self._origin.normal_positions, point))
        return replace(again, threshold=self.threshold, confidence=first.confidence, notes=first.notes, _origin=origin)
