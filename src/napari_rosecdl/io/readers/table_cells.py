"""Numbers, dates and gaps, as people and spreadsheets spell them."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

from napari_rosecdl.errors import RoseCDLError

_GAP_WORDS = r"na n/a n.a. <na> nan -nan nat null none nil missing - -- --- – — ? . #n/a #nv #value! #div/0! #num! \n"
# A scope writes these where the signal is past its range.
_GAP_WORDS += " ∞ -∞"
MISSING = frozenset(["", *_GAP_WORDS.split()])
_GROUPED = r"[1-9]\d{0,2}(?:[ ,.'’]\d{3})+"
_NUMBER = re.compile(rf"[-+]?(?:(?:{_GROUPED}|\d+)(?:[.,]\d*)?|[.,]\d+|inf|infinity)(?:[ed][-+]?\d+)?", re.I)
_UNIT = re.compile(r"(?<=\d)(?: ?[%°]\w?| [^\W\d][^\s\d]{0,5}|[mμnk]?[sVAg])$")
_ACCOUNTANTS_MINUS = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")
_CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = rf"(?:\d{{1,4}}[-./]\d\d?[-./]\d{{1,4}}|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})"
_MOMENT = re.compile(
    rf"(?:{_DATE}(?:(?:T|,? +){_CLOCK})?|(?:\d+ days? )?{_CLOCK})(?: ?[ap]m)?(?: ?(?:Z|UTC|[-+]\d\d:?\d\d))?", re.I
)
# Among this many values with three digits after the mark, true decimals would have shown a shorter one.
_SUSPICIOUSLY_MANY = 10
# Each cell of the sample is looked at for the separator, for its kind and for its decimal mark.
_REMEMBERED_CELLS = 2**13


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


@lru_cache(_REMEMBERED_CELLS)
def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_plain(cell)) is not None


@lru_cache(_REMEMBERED_CELLS)
def unit_of(cell: str) -> str:
    """What follows the number in a cell such as `0.5 mV`."""
    match = _UNIT.search(unicodedata.normalize("NFKC", cell))
    return match[0].strip() if match else ""


@lru_cache(_REMEMBERED_CELLS)
def _plain(cell: str) -> str:
    """Without its unit, in ASCII digits, and with its minus in front."""
    text = _UNIT.sub("", unicodedata.normalize("NFKC", cell)).replace("−", "-")
    # Loggers line their signs up.
    text = text[0] + text[1:].lstrip() if text.startswith(("+ ", "- ")) else text
    negative = _ACCOUNTANTS_MINUS.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text


def is_moment(cell: str) -> bool:
    """A date, a time of day, or both."""
    return _MOMENT.fullmatch(cell) is not None


def decimal_mark(cells: Iterable[str]) -> str:
    """The decimal mark of a column. Raises where its mark might as well part thousands."""
    numbers = [_plain(cell).lstrip("+-") for cell in cells if is_number(cell)]
    marked = [number for number in numbers if "," in number or "." in number]
    for number in marked:
        last = max(",.", key=number.rfind)
        if number.count(last) > 1:
            return "." if last == "," else ","
        if not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", number):
            return last
    if len(marked) >= _SUSPICIOUSLY_MANY and any(len(number) == 3 and number.isdigit() for number in numbers):
        raise RoseCDLError(
            f"{marked[0]!r} may have a decimal mark or a thousands separator. Save the table without digit grouping."
        )
    return "," if marked and "," in marked[0] else "."


def to_numbers(cells: pd.Series, decimal: str) -> NDArray[np.float64]:
    """`cells` are stripped text, indexed by line number."""
    grouping = re.compile(rf"[{'.' if decimal == ',' else ','} '’](?=\d{{3}}(?!\d))")
    values: dict[str, float] = {}
    unit = None
    for line, cell in cells.drop_duplicates().items():
        if is_missing(cell):
            values[cell] = np.nan
            continue
        unit = unit_of(cell) if unit is None else unit
        if unit_of(cell) != unit:
            raise _not_a("number in the unit of the others", cells, line)
        try:
            values[cell] = float(grouping.sub("", _plain(cell)).replace(decimal, ".").lower().replace("d", "e"))
        except ValueError:
            raise _not_a("number", cells, line) from None
    return cells.map(values).to_numpy(dtype=np.float64)


def to_moments(cells: pd.Series) -> NDArray[Any]:
    """Dates, in UTC where they name a zone; or durations, where there is only a clock."""
    text = cells.mask(cells.str.lower().isin(MISSING)).str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True)
    first = text.dropna().iloc[0]
    if not re.search(_DATE, first, re.I):
        return _durations(text, first)
    readings = [pd.to_datetime(text, format=form, errors="coerce", utc=True) for form in _date_formats(first)]
    complete = [dates.dt.tz_localize(None).to_numpy() for dates in readings if dates.count() == text.count()]
    if not complete:
        best = max(readings, key=lambda dates: dates.count())
        raise _not_a("date like the others", cells, (best.isna() & text.notna()).idxmax())
    # With day and month swapped, a recording leaps by a month at midnight.
    spans = [np.nansum(np.abs(np.diff(dates[~np.isnat(dates)]))) for dates in complete]
    best_dates = complete[int(np.argmin(spans))]
    ties = [dates for dates, span in zip(complete, spans, strict=True) if span == min(spans)]
    if any(not np.array_equal(dates, best_dates, equal_nan=True) for dates in ties):
        raise RoseCDLError(f"in {first!r} the day or the month may come first. Write dates as YYYY-MM-DD.")
    return best_dates


def _date_formats(first: str) -> list[str]:
    if re.match(r"\d{4}[-./]", first) and not re.search(r"[ap]m", first, re.I):
        return ["ISO8601"]
    short_year = re.fullmatch(r"(\d\d?([-./])\d\d?\2)(\d\d)(\b.*)", first)
    example = f"{short_year[1]}20{short_year[3]}{short_year[4]}" if short_year else first
    # Dotted dates put the day first wherever they are used.
    orders = [True] if re.match(r"\d\d?\.", first) else [True, False]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        forms = {guess_datetime_format(example, dayfirst=day_first) for day_first in orders}
    return sorted(form.replace("%Y", "%y") if short_year else form for form in forms if form) or ["mixed"]


def _durations(text: pd.Series, first: str) -> NDArray[Any]:
    if re.search(r"[ap]m", first, re.I):
        moments = pd.to_datetime(text, format="mixed", errors="coerce")
        durations = moments - moments.dt.normalize()
    elif first.count(":") == 1:
        durations = pd.to_timedelta("00:" + text if "." in first else text + ":00", errors="coerce")
    else:
        durations = pd.to_timedelta(text, errors="coerce")
    if durations.count() < text.count():
        raise _not_a("time like the others", text, (durations.isna() & text.notna()).idxmax())
    midnights = (durations.ffill().diff() < pd.Timedelta(hours=-12)).cumsum()
    return (durations + midnights * pd.Timedelta(days=1)).to_numpy()


def _not_a(kind: str, cells: pd.Series, line: Any) -> RoseCDLError:
    return RoseCDLError(f"line {line}: {cells[line][:40]!r} is not a {kind}. Correct it, or leave the cell empty.")
