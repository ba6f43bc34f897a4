"""How the panel puts numbers into words."""

from __future__ import annotations

from collections.abc import Sequence
from math import isnan
from typing import TYPE_CHECKING

from napari_rosecdl.detection.regions.columns import NO_CHANNEL
from napari_rosecdl.detection.regions.rates import with_shares
from napari_rosecdl.gui.state.request import Request
from napari_rosecdl.gui.state.session import Group
from napari_rosecdl.gui.state.traces import time_labels
from napari_rosecdl.io.catalogue import dataset_of
from napari_rosecdl.io.shelf import Card
from napari_rosecdl.review.confidence import is_low
from napari_rosecdl.review.events import ADDED, EARLIER, SIMILAR, UNREVIEWED
from napari_rosecdl.review.review import Review
from napari_rosecdl.review.run import Run
from napari_rosecdl.review.units import NO_UNIT, Calibration, calibrated_axes

if TYPE_CHECKING:
    import pandas as pd

_ORIGINS = {ADDED: "added by you", SIMILAR: "found by likeness", EARLIER: "from an earlier run"}
_MOST_LISTED = 3
NO_OBJECTS = "Found no separate objects, as in a texture or a sky. If there are some, choose a Labels layer of them."


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(texts: Sequence[str]) -> str:
    """The first few, and how many more there are."""
    more = len(texts) - _MOST_LISTED
    return ", ".join(texts[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def skipped(faults: Sequence[str]) -> str:
    """Each fault is a file's name, a colon and the cause."""
    if len(faults) < 2:
        return "".join(f"Skipped {fault}" for fault in faults)
    return f"Skipped {len(faults):,} files: {listed([fault.partition(': ')[0] for fault in faults])}. {faults[0]}"


def share(row: pd.Series) -> str:
    """Of a row with the counts and the shares of a table of planes."""
    if not row["objects"]:
        return "no objects."
    counts = f"{int(row['rare_objects']):,} of {count(int(row['objects']), 'object')} rare"
    return f"{counts}, or {row['share']:.1%} (95% interval: {row['share_low']:.1%} to {row['share_high']:.1%})."


def rates(planes: pd.DataFrame) -> str:
    """Of all these planes together."""
    text = share(with_shares(planes[["objects", "rare_objects"]].sum().to_frame().T).iloc[0])
    return text[0].upper() + text[1:]


def standing(card: Card | None) -> str:
    """How far the work on one file of a folder has come."""
    if card is None:
        return "not searched"
    text = count(card.n_events, "event")
    if card.n_judged:
        text += ", all judged" if card.n_judged == card.n_events else f", {card.n_events - card.n_judged:,} to go"
    elif not card.is_done and not card.n_events:
        text += ", not seen yet"
    return text + ", low confidence" * card.is_doubtful


def size(sides: Sequence[int], calibration: Calibration | None) -> str:
    """Such as "24 × 24 pixels (0.42 × 0.42 nm)"."""
    text = f"{' × '.join(map(str, sides))} {'pixels' if len(sides) == 2 else 'samples'}"
    steps = calibrated_axes(calibration) if calibration else {}
    known = [steps[axis] for axis in "YX"[-len(sides) :] if axis in steps]
    if len(known) < len(sides) or len({unit for _, unit in known}) > 1:
        return text
    lengths = " × ".join(f"{abs(side * step):.3g}" for side, (step, _) in zip(sides, known, strict=True))
    return f"{text} ({lengths} {'layer units' if known[0][1] == NO_UNIT else known[0][1]})"


def model(run: Run) -> str:
    return f"{count(len(run.atoms), 'atom')} of {size(run.atom_size, run.dataset)}"


def progress(review: Review) -> str:
    """Such as "12 events, 3 of them judged"."""
    verdicts = review.events["verdict"]
    judged = int((verdicts != UNREVIEWED).sum())
    return count(len(verdicts), "event") + (f", {judged:,} of them judged" if judged else "")


def outcome(review: Review) -> str:
    """What a run found, and what to do next."""
    verdicts = review.events["verdict"]
    if not len(verdicts):
        return "Found nothing rare."
    found = f"{'With the lesson, found' if review.run.recipe.lesson else 'Found'} {progress(review)}."
    return found + (" K accepts one, J rejects it." if (verdicts == UNREVIEWED).any() else "")


def status_notes(run: Run) -> tuple[str, ...]:
    """The notes of a run of low confidence stand under that figure, and are not said twice."""
    return () if is_low(run.confidence) else run.notes


def lesson_notes(request: Request, run: Run) -> tuple[str, ...]:
    lesson = request.recipe.lesson
    return (f"The lesson is for {lesson.subject}, and was not used.",) if lesson and not run.recipe.lesson else ()


def tally(group: Group) -> str:
    size, waiting = len(group.rows), group.n_unreviewed
    return f"{size:,}" if waiting == size else f"{size:,}, {waiting:,} to go" if waiting else f"{size:,}, all judged"


def event(row: pd.Series, run: Run) -> str:
    facts = [", ".join(f"{axis} {row[axis]}" for axis in run.extent)]
    dataset = dataset_of(run)
    if run.is_signal and ((unit := dataset.units[run.axes.index("X")]) or dataset.time is not None):
        time = time_labels(dataset, [row["x"]], max(run.atom_size))[0]
        facts.append(time if dataset.time is not None and dataset.time.dtype.kind == "M" else f"{time} {unit}".strip())
    if not isnan(row["score"]):
        facts.append(f"score {row['score']:.1f}")
    if (channel := row.get("channel", NO_CHANNEL)) != NO_CHANNEL:
        facts.append(dict(enumerate(dataset.channel_names or ())).get(channel, f"channel {channel}"))
    facts += [_ORIGINS.get(row["origin"], row["cue"]), "" if row["verdict"] == UNREVIEWED else row["verdict"]]
    return " · ".join(fact for fact in facts if fact)
