"""One moment of a review, and the steps that lead from it to the next."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.regions.columns import NO_PATTERN
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.review import events, outlines
from napari_rosecdl.review.events import ACCEPTED, ADDED, DETECTED, EARLIER, SIMILAR, UNREVIEWED
from napari_rosecdl.review.lines import is_line
from napari_rosecdl.review.matching import UNMATCHED, match
from napari_rosecdl.review.run import Run

if TYPE_CHECKING:
    import pandas as pd

# Two runs place one event up to half an atom apart.
_RUN_REACH = 0.5
# A click must be nearer to mean a known event, or its neighbour could not be added.
_CLICK_REACH = 0.2


@dataclass(frozen=True, eq=False)
class State:
    """`table` holds the run's candidates in their order, then the events that the run does not know.

    Pattern k is the run's rare atom k. Higher numbers are the kinds that a lesson named, and the user's own groups.
    """

    run: Run
    table: pd.DataFrame
    names: Mapping[int, str]

    @classmethod
    def of(cls, run: Run) -> State:
        candidates = run.resume().candidates
        patterns, names = candidates["pattern"], {}
        if "name" in candidates:
            numbers = {name: len(run.rare_atoms) + n for n, name in enumerate(sorted(set(candidates["name"]) - {""}))}
            patterns, names = candidates["name"].map(numbers).fillna(patterns), {n: x for x, n in numbers.items()}
        return cls(run, events.as_events(candidates, run.axes, pattern=patterns, rare_atom=patterns), names)

    @cached_property
    def pinned(self) -> NDArray[np.bool_]:
        return events.is_pinned(self.table)

    @property
    def annotated(self) -> NDArray[np.bool_]:
        """The events that are not as the detector gave them."""
        table = self.table
        return self.pinned | ((table["pattern"] != table["rare_atom"]) | table["similarity"].notna()).to_numpy()

    @property
    def has_work(self) -> bool:
        """Whether there is any verdict, added event or name but the lesson's, which no new run would bring back."""
        lesson = self.run.recipe.lesson
        return bool(self.annotated.any()) or not set(self.names.values()) <= set(lesson.names if lesson else ())

    def holds_work_of(self, other: State) -> bool:
        """Whether all of another's verdicts, added events and names are here too."""

        def marks(state: State) -> set[tuple[object, ...]]:
            rows = state.table[state.annotated]
            return set(rows[[*state.run.extent, "verdict", "pattern"]].itertuples(index=False, name=None))

        return not other.has_work or (marks(other) <= marks(self) and other.names.items() <= self.names.items())

    @property
    def patterns(self) -> list[int]:
        used = self.table["pattern"].unique().tolist()
        return sorted({*range(len(self.run.rare_atoms)), *used, *self.names} - {NO_PATTERN})

    def shown(self, threshold: float) -> NDArray[np.bool_]:
        return self.pinned | (self.table["score"].to_numpy() >= threshold)

    def with_click(self, position: dict[str, int], threshold: float) -> tuple[State, int]:
        """Accept the event at `position`, which is made if none is shown there. Also gives its row."""
        run, shown = self.run, self.shown(threshold)
        # The box of one sample makes nearness the only way to match.
        click = events.event_at(position, run.axes, run.extent, [1] * len(run.atom_size))
        (row,) = found = match(click, self.table, run.axes, self._reach(_CLICK_REACH), shown, by_place=True)
        if row == UNMATCHED:
            event = events.event_at(position, run.axes, run.extent, run.atom_size)
            return replace(self, table=events.appended(self.table, event)), len(self.table)
        values = {} if shown[row] else {"origin": ADDED, **position}
        return replace(self, table=events.with_values(self.table, found, verdict=ACCEPTED, **values)), int(row)

    def with_similar(self, like: int, found: pd.DataFrame, threshold: float) -> tuple[State, list[int]]:
        """Show `found` and put it in the pattern of row `like`. Also gives the rows of `found`."""
        found = events.as_events(found, self.run.axes, origin=SIMILAR, verdict=UNREVIEWED, pattern=NO_PATTERN)
        shown = self.shown(threshold)
        rows = self._match(found, _RUN_REACH, shown)
        is_new = rows == UNMATCHED
        known = rows[~is_new]
        table = events.with_values(self.table, known[~shown[known]], origin=SIMILAR)
        table = events.appended(table, found[is_new])
        rows[is_new] = np.arange(len(self.table), len(table))
        table = events.with_values(table, rows, similarity=found["similarity"].to_numpy())

        pattern = int(table["pattern"].iloc[like])
        if pattern == NO_PATTERN:
            pattern = max(self.patterns, default=NO_PATTERN) + 1
        members = np.append(rows, like)
        members = members[~table["pattern"].iloc[members].isin(list(self.names)).to_numpy()]
        table = events.with_values(table, members, pattern=pattern)
        return replace(self, table=table), [row for row in rows.tolist() if row != like]

    def classified(self, rows: NDArray[np.intp], name: str) -> State:
        numbers = {text: pattern for pattern, text in self.names.items()} | {"": NO_PATTERN}
        pattern = numbers.get(name, max(self.patterns, default=NO_PATTERN) + 1)
        if (self.table["pattern"].iloc[rows] == pattern).all():
            return self
        table = events.with_values(self.table, rows, pattern=pattern)
        return replace(self, table=table, names={**self.names, pattern: name} if name else self.names)

    def without_kind(self, row: int) -> State:
        """Take back what would keep the event in `row` and its look-alikes flagged, but for verdicts on the others."""
        table = self.table
        if table["verdict"].iloc[row] == ACCEPTED:
            table = events.with_values(table, np.array([row]), verdict=events.REJECTED)
        kin = (table["pattern"] == table["pattern"].iloc[row]) & (table["origin"] == SIMILAR)
        return replace(self, table=events.with_values(table, np.flatnonzero(kin), origin=DETECTED))

    def with_outlines(self) -> State:
        """With the pixels of the accepted events written down, so that they stay as they are in another run."""
        table, known = self.table, self.run.outlines
        is_due = events.has_verdict(table, ACCEPTED) & (table["outline"] == "").to_numpy(dtype=bool)
        is_own = table.index < self.run.n_candidates
        own, boxes = np.flatnonzero(is_due & is_own), np.flatnonzero(is_due & ~is_own & ~is_line(table))
        # Without its data, or with changed data, a review still hands on its verdicts.
        with suppress(RoseCDLError):
            if new := [row for row in own.tolist() if row not in known]:
                known.update(zip(new, outlines.traced(table.iloc[new], self.run), strict=True))
        table = events.with_values(table, own, outline=[known.get(row, "") for row in own.tolist()])
        table = events.with_values(table, boxes, outline=outlines.of_boxes(table.iloc[boxes], self.run.axes))
        return replace(self, table=table)

    def carried_to(self, run: Run, threshold: float) -> State:
        """The state of a new run, with the verdicts, names, outlines and added events of this one."""
        fresh = State.of(run)
        old = self.table[self.shown(threshold) | self.annotated]
        partners = fresh._match(old, _RUN_REACH, fresh.shown(run.suggested_threshold))
        partners[fresh._is_stray(old, partners)] = UNMATCHED
        numbers = self._renumbered(old["pattern"].to_numpy(), partners, fresh)
        if (lesson := self.run.recipe.lesson) is not None and run.recipe.lesson is not None:
            # The last lesson's guesses give way to the new one's.
            is_guess = old["pattern"].map(self.names).isin(lesson.names) & ~self.annotated[old.index]
            old = old.assign(pattern=old["pattern"].mask(is_guess, NO_PATTERN))
        old = old.assign(pattern=[numbers.get(pattern, NO_PATTERN) for pattern in old["pattern"].tolist()])

        is_found = partners != UNMATCHED
        by_user = old["origin"].isin([ADDED, SIMILAR]).to_numpy()
        kept = is_found | by_user | (old["verdict"] != UNREVIEWED).to_numpy()
        old = old.assign(origin=np.where(by_user, old["origin"], np.where(is_found, DETECTED, EARLIER)))
        names = {**fresh.names, **{numbers[pattern]: name for pattern, name in self.names.items()}}
        return replace(fresh._overlaid(old[kept], partners[kept]), names=names)

    def with_annotations(self, rows: pd.DataFrame, threshold: float) -> State:
        """Lay the annotated rows of an equal run over this one."""
        rows = events.as_events(rows, self.run.axes)
        partners = self._match(rows, _RUN_REACH, self.shown(threshold))
        boxes = events.box_columns(self.run.axes)
        is_found = partners != UNMATCHED
        moved = np.zeros(len(rows), dtype=bool)
        moved[is_found] = (rows[boxes].to_numpy()[is_found] != self.table[boxes].to_numpy()[partners[is_found]]).any(1)
        # What the user brought in beside a candidate must not swallow it.
        is_detected = (rows["origin"] == DETECTED).to_numpy()
        partners[moved & ~is_detected & (rows["outline"] == "").to_numpy(dtype=bool)] = UNMATCHED
        rows = rows.assign(origin=np.where(is_detected & ~is_found, EARLIER, rows["origin"]))
        return self._overlaid(rows, partners)

    def _is_stray(self, old: pd.DataFrame, partners: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Weak candidates lie everywhere, so a verdict moves to one only if it is at the very place."""
        is_found = partners != UNMATCHED
        new, axes = self.table.iloc[partners[is_found]], events.convolved_columns(self.run.axes)
        shift = np.abs(new[axes].to_numpy() - old[axes].to_numpy()[is_found])
        is_far = (shift > self._reach(_CLICK_REACH)).any(axis=1)
        is_stray = np.zeros(len(old), dtype=bool)
        is_stray[is_found] = is_far & (new["score"].to_numpy() < self.run.suggested_threshold)
        return is_stray

    def _overlaid(self, rows: pd.DataFrame, partners: NDArray[np.intp]) -> State:
        is_found = partners != UNMATCHED
        has_outline = (rows["outline"] != "").to_numpy(dtype=bool) & events.has_verdict(rows, ACCEPTED)
        table = self.table
        for chosen, columns in (
            (is_found & has_outline, events.shape_columns(self.run.axes)),
            (is_found, ["verdict", "origin", "similarity"]),
            (is_found & (rows["pattern"] != NO_PATTERN).to_numpy(), ["pattern"]),
            (is_found & (rows["origin"] == ADDED).to_numpy(), events.position_columns(self.run.axes)),
        ):
            values = {name: rows[name].to_numpy()[chosen] for name in columns}
            table = events.with_values(table, partners[chosen], **values)
        rest = events.as_events(rows[~is_found], self.run.axes, rare_atom=NO_PATTERN)
        return replace(self, table=events.appended(table, rest))

    def _renumbered(self, patterns: NDArray[np.int64], partners: NDArray[np.intp], fresh: State) -> dict[int, int]:
        """New numbers for the named patterns and the user's own groups.

        One becomes a new rare atom if each holds most of the other's events. Otherwise it stays a group of its own,
        so that a name never spreads to another kind of event.
        """
        is_found = partners != UNMATCHED
        before, after = patterns[is_found], fresh.table["pattern"].to_numpy()[partners[is_found]]
        numbers, spare = {}, len(fresh.run.rare_atoms) + len(fresh.names)
        taught = {name: pattern for pattern, name in fresh.names.items()}
        for pattern in self.patterns:
            if pattern not in self.names and pattern < len(self.run.rare_atoms):
                continue
            votes = np.bincount(after[(before == pattern) & (after != NO_PATTERN)], minlength=1)
            best = int(votes.argmax())
            if (name := self.names.get(pattern, "")) in taught:
                numbers[pattern] = taught[name]
            elif 2 * votes[best] > max(np.sum(before == pattern), np.sum(after == best)):
                numbers[pattern] = best
            else:
                numbers[pattern], spare = spare, spare + 1
        return numbers

    def _match(self, old: pd.DataFrame, reach: float, preferred: NDArray[np.bool_]) -> NDArray[np.intp]:
        return match(old, self.table, self.run.axes, self._reach(reach), preferred)

    def _reach(self, atoms: float) -> list[float]:
        # Never less than a diagonal neighbour.
        return [max(atoms * side, 1.5) for side in self.run.atom_size]


def fault_in(table: pd.DataFrame, run: Run) -> str:
    """What is wrong with a table of events that came from outside, or an empty string."""
    fault = events.fault_in(table, run.extent)
    return fault or ("" if outlines.are_sound(table, run.axes) else "an outline does not fit its event's box")


class Moment(NamedTuple):
    """All of a review that can change. Two are equal if nothing did."""

    state: State
    threshold: float
