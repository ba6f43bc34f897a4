"""A lesson, and its form as plain values and arrays."""

from __future__ import annotations

import base64
import json
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.domain import Domain
from napari_rosecdl.detection.domains import DOMAINS
from napari_rosecdl.detection.features.network.choice import named
from napari_rosecdl.detection.lessons.forest import Forest
from napari_rosecdl.detection.lessons.marks import Piece, pieces_from_state, pieces_to_state
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.errors import RoseCDLError

VERSION = 2
"""Of the features, and of what is stored."""
LARGEST_WEIGHT = 1e4
"""Learning gives under a hundredth of this. Far more could overflow."""


class Subject(NamedTuple):
    """The kind of data that a lesson is for."""

    is_signal: bool
    channels: int
    backbone: str | None

    @classmethod
    def of(cls, is_signal: bool, channels: int, backbone: Any) -> Subject:
        subject = cls(is_signal, channels, None)
        return subject._replace(backbone=named(backbone)) if subject.domain.has_look_alikes else subject

    @property
    def domain(self) -> Domain:
        return DOMAINS[1 if self.is_signal else 2]

    def __str__(self) -> str:
        network = f" with the backbone {self.backbone}" if self.backbone else ""
        return f"{self.domain.tuning.name} of {self.channels} channel{'s' * (self.channels != 1)}{network}"


class Classifier(NamedTuple):
    """Tells the places that a person wants from the others."""

    weights: Floats
    """Of a linear model on the features, with its intercept last."""
    token_weights: Floats
    """Empty without a network."""
    forest: Forest
    trust: float
    """From 0 to 1: its share in the score, beside that of the cues."""
    threshold: float
    """Over the default one."""
    cues: tuple[str, ...]
    """Those that it reads, in the order of their columns."""


class Namer(NamedTuple):
    names: tuple[str, ...]
    size: int
    """In pixels or samples: how much of an event it looks at."""
    forest: Forest


class Record(NamedTuple):
    """How the verdicts were predicted when each was left out of the learning."""

    accepted: int
    rejected: int
    found: int
    """Of the accepted events, added ones included."""
    dismissed: int
    """Of the rejected ones."""


@dataclass(eq=False, repr=False)
class Lesson:
    """What `teach` learned from verdicts. Give it to `detect` as `lesson`."""

    subject: Subject
    record: Record
    _classifier: Classifier
    _namer: Namer | None
    _pieces: tuple[Piece, ...] = ()
    """What it was taught on. Only a lesson's own file holds them, and no review or script."""
    path: Path | None = field(default=None, init=False)
    """Where it was last saved or loaded."""

    def __repr__(self) -> str:
        return f"<Lesson from {self.record.accepted} accepted and {self.record.rejected} rejected events>"

    @property
    def names(self) -> tuple[str, ...]:
        """The names that it gives."""
        return self._namer.names if self._namer else ()

    @property
    def summary(self) -> str:
        """How well it predicts verdicts that were left out, in a sentence."""
        accepted, rejected, found, dismissed = self.record
        rest = f" and drops {dismissed:,} of {rejected:,} rejected" * bool(rejected)
        return f"With each verdict left out, the lesson finds {found:,} of {accepted:,} accepted events{rest}."

    def suits(self, subject: Subject) -> bool:
        """One that was taught with no network also serves runs that have one."""
        return self.subject in (subject, subject._replace(backbone=None))

    def check_backbone(self, backbone: str | None) -> None:
        if self.subject.backbone not in (None, named(backbone)):
            raise RoseCDLError(
                f"The lesson was taught with the backbone {self.subject.backbone}, and this run has "
                f"{named(backbone) or 'none named'}. Use that backbone, or teach the lesson again."
            )

    def to_state(self, *, with_examples: bool = False) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """Fields that JSON can hold, and arrays."""
        weights, token_weights, forest, trust, threshold, cues = self._classifier
        fields: dict[str, Any] = self.subject._asdict()
        fields |= {"version": VERSION, "record": self.record._asdict(), "trust": trust, "threshold": threshold}
        fields["cues"] = list(cues)
        arrays = {"weights": weights, "token_weights": token_weights}
        arrays |= {f"forest/{name}": column for name, column in forest._asdict().items()}
        if self._namer:
            fields |= {"names": list(self._namer.names), "name_size": self._namer.size}
            arrays |= {f"names/{name}": column for name, column in self._namer.forest._asdict().items()}
        if with_examples:
            fields["examples"], own = pieces_to_state(self._pieces)
            arrays |= own
        return fields, arrays

    @classmethod
    def from_state(cls, fields: Mapping[str, Any], arrays: Mapping[str, Any]) -> Lesson:
        """Raises Python's own errors at a damaged state, for the caller to put into words."""

        def forest(folder: str) -> Forest:
            return Forest._make(arrays[f"{folder}/{name}"] for name in Forest._fields).typed()

        if fields["version"] > VERSION:
            raise RoseCDLError("The lesson was taught by a newer napari-rosecdl. Update the plugin to use it.")
        weights = (np.array(arrays[name], np.float32).ravel() for name in ("weights", "token_weights"))
        namer = None
        if "names" in fields:
            namer = Namer(tuple(map(str, fields["names"])), int(fields["name_size"]), forest("names"))
        backbone = None if fields["backbone"] is None else str(fields["backbone"])
        cues = _cues_of_version_1(fields["is_signal"]) if fields["version"] == 1 else tuple(map(str, fields["cues"]))
        lesson = cls(
            Subject(bool(fields["is_signal"]), int(fields["channels"]), backbone),
            Record(**{name: int(count) for name, count in fields["record"].items()}),
            Classifier._make([*weights, forest("forest"), float(fields["trust"]), float(fields["threshold"]), cues]),
            namer,
            tuple(pieces_from_state(fields.get("examples", ()), arrays)),
        )
        if not lesson._is_sound():
            raise ValueError("its numbers are out of range")
        return lesson

    def _is_sound(self) -> bool:
        (weights, token_weights, forest, trust, threshold, _), namer = self._classifier, self._namer
        largest = self.subject.domain.tuning.largest_atom
        return bool(
            (np.abs(np.r_[weights, token_weights]) < LARGEST_WEIGHT).all()
            and bool(len(token_weights)) == (self.subject.backbone is not None)
            and forest.is_sound(1)
            and forest.feature.max() < len(weights) - 1
            and 0 <= trust <= 1
            and 0 < threshold < math.inf
            and (namer is None or (0 < namer.size <= largest and namer.forest.is_sound(len(namer.names))))
        )

    def to_text(self) -> str:
        """One line of ASCII, for a script to carry."""
        fields, arrays = self.to_state()
        state = json.dumps([fields, {name: array.tolist() for name, array in arrays.items()}], separators=(",", ":"))
        return base64.b64encode(zlib.compress(state.encode(), 9)).decode()

    @classmethod
    def from_text(cls, text: str) -> Lesson:
        try:
            return cls.from_state(*json.loads(zlib.decompress(base64.b64decode(text))))
        except RoseCDLError:
            raise
        except (zlib.error, ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
            raise RoseCDLError("The text of the lesson is cut or changed. Export the script again.") from error


def _cues_of_version_1(is_signal: bool) -> tuple[str, ...]:
    """It named none. `novelty` has taken over from its `colour` and `backbone`, and from a signal's `level`."""
    if is_signal:
        return "shape", "strength", "rhythm", "cycle", "novelty", "spectrum", "novelty"
    first = "shape", "spot", "level", "period", "novelty", "texture"
    return *first, "detail", "line", "outline", "strength", "rhythm", "novelty"


def check_lesson(lesson: object, planes: Planes, backbone: str | None) -> None:
    """That it is a lesson or None, and suits this data and this network."""
    if lesson is None:
        return
    if not isinstance(lesson, Lesson):
        raise RoseCDLError(f"lesson is a {type(lesson).__name__}. Give what `teach` or `load_lesson` returns.")
    taught, given = lesson.subject._replace(backbone=None), Subject("Y" not in planes.axes, planes.channels, None)
    if taught != given:
        raise RoseCDLError(
            f"The lesson is for {taught}, and the data is {given}. "
            "Check the axes and the channels, or teach a lesson on data like this."
        )
    lesson.check_backbone(backbone)
