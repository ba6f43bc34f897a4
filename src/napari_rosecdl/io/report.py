"""The one-file HTML report: the data with its marks, counts, atoms, a gallery and the settings."""

from __future__ import annotations

import cmath
import math
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jinja2 import Environment, StrictUndefined
from numpy.typing import NDArray

from napari_rosecdl.detection.features.network.choice import named
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.detection.regions.columns import NO_PATTERN
from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.overview import overview
from napari_rosecdl.io.pictures import LINE_CLIPPED_PERCENT, Limits, as_floats, image_uri, limits_of, trace_path
from napari_rosecdl.io.readers.sizes import spell_shape
from napari_rosecdl.io.reviewed_data import NO_DATA
from napari_rosecdl.review.colours import pattern_colour
from napari_rosecdl.review.confidence import MEANING, is_low, spell_confidence
from napari_rosecdl.review.events import REJECTED, on_plane, stack_columns
from napari_rosecdl.review.lines import END_COLUMNS, is_line
from napari_rosecdl.review.review import Review
from napari_rosecdl.review.run import Run
from napari_rosecdl.review.script import write_script
from napari_rosecdl.review.units import calibrated_axes

if TYPE_CHECKING:
    from napari_rosecdl.detection.result import Result

# These keep the page to a few MB, and quick to open.
_MAX_PLANES = 6
_MAX_MARKS = 5000
_MAX_CARDS = 120
_MAX_TRACES = 4
# A card shows the event and just enough of its neighbours to compare it with.
_CARD_ATOMS = 1.8
# A faint line shows only over some length.
_LINE_CARD_ATOMS = 4
# The darkest and brightest pixels that an overview gives up, so that a few stars do not turn the rest black.
_CLIPPED_PERCENT = 0.2


def write_report(review: Review, dataset: Dataset, path: Path, progress: ProgressCallback) -> None:
    run, events = review.run, review.events
    standing = events[events["verdict"] != REJECTED]
    standing = standing.assign(is_line=is_line(standing))
    counts = review.counts()
    result, lacks = _resumed(review, progress)
    labels = {pattern: _label(pattern, name) for pattern, name in counts["name"].items()}
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    html = page.from_string(template).render(
        title=dataset.name or (PureWindowsPath(dataset.path).name if dataset.path else "Rare events"),
        is_image="Y" in run.axes,
        totals=counts[["events", "accepted", "unreviewed", "rejected"]].sum(),
        threshold=review.threshold,
        confidence=None if run.confidence is None else spell_confidence(run.confidence),
        is_low=is_low(run.confidence),
        meaning=MEANING,
        notes=[NO_DATA if note.startswith(NO_DATA) else note for note in (*run.notes, *lacks)],
        extent=run.extent,
        x_step=calibrated_axes(dataset).get("X"),
        n_planes=math.prod(run.extent[axis] for axis in stack_columns(run.axes)),
        planes=[] if run.data is None else _planes(review, standing, dataset, progress),
        counts=counts.reset_index().to_dict("records"),
        labels=labels,
        colour=pattern_colour,
        outline=_outline,
        atoms=[_picture(atom, limits_of(atom)) for atom in run.atoms],
        rare_atoms=[
            (labels.get(k, _label(k, "")), _picture(atom, limits_of(atom))) for k, atom in enumerate(run.rare_atoms)
        ],
        gallery=[] if result is None else _gallery(standing, run, result, progress),
        settings=_settings(run, dataset),
        script=write_script(review.state, review.threshold, is_for_others=True),
        version=version("napari-rosecdl"),
    )
    path.write_text(html, encoding="utf-8", errors="replace")


def _resumed(review: Review, progress: ProgressCallback) -> tuple[Result | None, tuple[str, ...]]:
    """The result behind the gallery, or why there is none where the review's own notes do not say."""
    run = review.run
    if not run.can_resume:
        return None, ()
    try:
        return review.resume(progress=progress), ()
    except RoseCDLError as error:
        # A review may be opened on a machine that lacks its network, and the rest of the report needs none.
        if run.model is None or named(run.model.backbone) is None:
            raise
        return None, (f"This report has no gallery. {str(error).replace(str(run.model.backbone), _network(run))}",)


def _network(run: Run) -> str:
    """Its name on the hub, or that of its folder. A report is made to be sent on, so it holds no path."""
    name = str(run.model and run.model.backbone)
    return PureWindowsPath(name).name if PureWindowsPath(name).root else name


def _label(pattern: int, name: str) -> str:
    return name or ("No pattern" if pattern == NO_PATTERN else f"Pattern {pattern}")


def _outline(line: dict[str, Any], pad: float) -> str:
    """The SVG corners of a thin frame round a line, which leaves the line itself in view."""
    start, stop = (complex(line[f"x_{end}"] + 0.5, line[f"y_{end}"] + 0.5) for end in ("from", "to"))
    along = cmath.rect(1, cmath.phase(stop - start))
    start, stop, aside = start - pad * along, stop + pad * along, (line["width"] / 2 + pad) * along * 1j
    return " ".join(f"{at.real:.1f},{at.imag:.1f}" for at in (start - aside, stop - aside, stop + aside, start + aside))


def _picture(array: NDArray[Any], limits: Limits) -> str:
    return image_uri(array, limits) if array.ndim == 3 else trace_path(array[:_MAX_TRACES], limits, 100, 100)


def _planes(review: Review, events: pd.DataFrame, dataset: Dataset, progress: ProgressCallback) -> list[dict[str, Any]]:
    """The planes with the most events, in their own order."""
    stack = stack_columns(dataset.axes)
    busiest = review.counts_per_frame().nlargest(_MAX_PLANES, "events").sort_index()
    planes = []
    for done, frame in enumerate(busiest.to_dict("records")):
        progress(Progress("writing", 0.5 * done / len(busiest)))
        place = {axis: frame[axis] for axis in stack}
        reduced = overview(dataset, place)
        if reduced.ndim == 3:
            pictures = [image_uri(reduced, limits_of(reduced, _CLIPPED_PERCENT))]
        else:
            pictures = [trace_path(trace[None], limits_of(trace), 1000, 100) for trace in reduced[:_MAX_TRACES]]
        here = on_plane(events, dataset.axes, list(place.values()))
        marks = here.head(_MAX_MARKS).reset_index(names="event").to_dict("records")
        planes.append({"place": place, "pictures": pictures, "marks": marks, "count": len(here)})
    return planes


def _gallery(events: pd.DataFrame, run: Run, result: Result, progress: ProgressCallback) -> list[dict[str, Any]]:
    # Taking each pattern's strongest in turn leaves room for the small patterns.
    chosen = events.groupby("pattern").cumcount().nsmallest(_MAX_CARDS).index
    cards: dict[int, list[dict[str, Any]]] = {}
    for done, (index, event) in enumerate(events.loc[chosen].to_dict("index").items()):
        progress(Progress("writing", 0.5 + 0.5 * done / len(chosen)))
        place = {axis: event[axis] for axis in run.extent}
        side = round((_LINE_CARD_ATOMS if event["is_line"] else _CARD_ATOMS) * max(run.atom_size))
        if event["is_line"]:
            ends = [event[name] for name in END_COLUMNS]
            event["length"] = math.dist(ends[:2], ends[2:])
        data, reconstruction = map(as_floats, result.closeup(tuple(place.values()), side))
        low, high = limits = limits_of(np.stack([data, reconstruction]), LINE_CLIPPED_PERCENT * event["is_line"])
        difference = _picture(data - reconstruction, (low - high, high - low))
        pictures = [_picture(data, limits), _picture(reconstruction, limits), difference]
        cards.setdefault(event["pattern"], []).append({**event, "event": index, "place": place, "pictures": pictures})
    order = sorted(cards, key=lambda pattern: (pattern == NO_PATTERN, pattern))
    sizes = events["pattern"].value_counts()
    return [{"pattern": pattern, "cards": cards[pattern], "count": sizes[pattern]} for pattern in order]


def _settings(run: Run, dataset: Dataset) -> dict[str, object]:
    names = run.recipe.file_names()
    steps = ", ".join(f"{axis}: {step:.6g} {unit}" for axis, (step, unit) in calibrated_axes(dataset).items())
    return {
        "data": f"{spell_shape(run.shape)} ({run.axes})",
        "step": steps or "not calibrated",
        "searched": "all the data" if run.recipe.region is None else f"a region of {run.searched_samples:,} samples",
        "atoms": f"{len(run.atoms)} of {spell_shape(run.atom_size)} samples",
        **({} if run.recipe.lesson is None else {"lesson": run.recipe.lesson.summary}),
        **{name: names.get(str(value), value) for name, value in run.recipe.settings.items()},
    }
