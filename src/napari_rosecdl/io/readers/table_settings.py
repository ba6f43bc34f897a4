"""The sampling that an oscilloscope or a logger states above or beside its samples."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from napari_rosecdl.io.readers.table_layout import SPACES, Layout, split
from napari_rosecdl.io.readers.table_names import has_increment

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0}
_SECONDS = {
    **{prefix + word: size for prefix, size in _PREFIXES.items() for word in ("s", "sec", "secs")},
    **dict.fromkeys(["second", "seconds"], 1.0),
    **dict.fromkeys(["millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["microsecond", "microseconds"], 1e-6),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hour", "hours"], 3600.0),
}
_RATE_UNIT = re.compile(r"([kKMGm]?)(?i:hz|sa?/s|sps|samples?/s(?:ec(?:ond)?)?)")
_HERTZ = {"m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}

# Names are in lower case, without spaces.
_STEP = re.compile(r"sampl(e|ing)(interval|period)|time(interval|step)|x?increment|xincr|tinc|delta[xt]|hresolution")
_RATE = re.compile(r"sampl(e|ing)(rate|freq|frequency)")
# These may mean something else, so they count only with a unit.
_MAYBE_STEP = re.compile(r"((log|logging|scan|record|recording|measurement|storage)(interval|rate))|interval|dt")
_MAYBE_RATE = re.compile(r"((scan|data|log|logging)?rate)|fs")
_START = re.compile(r"start|t0|x0|xzero")

_NAME = r"\b(?P<name>[^\W\d][\w ]*?) *(?:[(\[](?P<name_unit>[^)\]]*)[)\]])?"
# A mere space will do before a number with a unit.
_BETWEEN = r"(?: *[:=\t][:=\t ]*| +(?=[\d.]+ ?[^\W\d]))"
_VALUE = r"(?:CH\d: *)?(?P<value>\d+:\d\d:\d\d|[-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?) *(?P<unit>[^\W\d][\w/]*)?"
# Cells are joined by tabs, so a value follows its name in the same cell or in the next, and its unit may have a third.
_SETTING = re.compile(rf"{_NAME}{_BETWEEN}{_VALUE}(?![\w:./-])(?=\t(?P<next_cell>[^\t]*)|)")
_HORIZONTAL_UNIT = re.compile(r"Horizontal Units?\t(\w+)", re.I)
_MAX_LINES, _MAX_LINE_LENGTH = 200, 1000


@dataclass(frozen=True)
class Sampling:
    step: float
    unit: str
    start: float | None = None


def stated_sampling(lines: list[str], layout: Layout) -> Sampling | None:
    """None unless the settings give one step. An interval goes before a rate, which may be that before thinning."""
    texts = list(_texts(lines[: min(layout.settings_stop, _MAX_LINES)], layout.separator))
    settings = [_parsed(match) for text in texts for match in _SETTING.finditer(text)]
    named_unit = next((match[1] for text in texts if (match := _HORIZONTAL_UNIT.search(text))), "")
    for find in (_as_interval, _as_rate):
        found = [step for setting in settings if (step := find(*setting, named_unit))]
        if found:
            if not all(math.isclose(step, found[0][0]) for step, _ in found):
                return None
            starts = (value * _SECONDS.get(unit.lower(), 1) for name, value, unit in settings if _START.fullmatch(name))
            return Sampling(*found[0], next(starts, None))
    return None


def _texts(lines: list[str], separator: str) -> Iterator[str]:
    """Each line, and then each cell with the one below it, where Rigol puts a setting's value."""
    rows = [[line] if separator == SPACES else split(line, separator) for line in lines]
    for row in rows:
        text = "\t".join(row)[:_MAX_LINE_LENGTH].replace('"', "")
        # A comma that does not part the cells is a decimal mark, unless it follows a word.
        yield re.sub(r"(?<!\d),", "\t", text)
    for above, below in pairwise(rows):
        if has_increment(above):
            yield from (f"{name}\t{value}"[:_MAX_LINE_LENGTH] for name, value in zip(above, below, strict=False))


def _parsed(match: re.Match[str]) -> tuple[str, float, str]:
    """The name, the value and the unit."""
    name, value = re.sub(r"[ _]", "", match["name"].lower()), match["value"]
    if ":" in value:
        hours, minutes, seconds = map(float, value.split(":"))
        # As a start, this is a time of day.
        return "" if _START.fullmatch(name) else name, 3600 * hours + 60 * minutes + seconds, "s"
    beside = match["next_cell"] or ""
    unit = match["unit"] or match["name_unit"] or beside * bool(beside.lower() in _SECONDS or _RATE_UNIT.match(beside))
    # In `1,000 Hz` the comma may part thousands, or have been taken to part cells.
    is_cut = value.isdigit() and not match["unit"] and beside[:1].isdigit() and beside != value
    is_unclear = is_cut or re.fullmatch(r"[1-9]\d{0,2},\d{3}", value)
    return name, math.nan if is_unclear else float(value.replace(",", ".")), unit


def _as_interval(name: str, value: float, unit: str, named_unit: str) -> tuple[float, str] | None:
    if not 0 < value < math.inf:
        return None
    # Loggers speak of a rate of ten seconds. A scope's `MS` is megasamples.
    if unit.lower() in _SECONDS and unit != "MS" and any(kind.fullmatch(name) for kind in (_STEP, _MAYBE_STEP, _RATE)):
        return value * _SECONDS[unit.lower()], "s"
    if unit or not _STEP.fullmatch(name):
        return None
    if named_unit:
        return value, "s" if _SECONDS.get(named_unit.lower()) == 1 else named_unit
    # Scopes leave out the second. A whole number may as well be a logger's minutes or milliseconds.
    return value, "" if value.is_integer() else "s"


def _as_rate(name: str, value: float, unit: str, named_unit: str) -> tuple[float, str] | None:
    hertz = _RATE_UNIT.fullmatch(unit)
    is_rate = (_RATE.fullmatch(name) and (hertz or not unit)) or (hertz and _MAYBE_RATE.fullmatch(name))
    if not is_rate or not 0 < value < math.inf:
        return None
    return 1 / (value * _HERTZ[hertz[1] if hertz else ""]), "s"
