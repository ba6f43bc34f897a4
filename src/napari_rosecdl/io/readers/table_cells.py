"""Numbers, dates and gaps, as people and spreadsheets spell them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

from napari_rosecdl.errors import RoseCDLError

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "missing", "-", "--", "---", "–"]
    + ["—", "?", ".", "#n/a", "#nv", "#value!", "#div/0!", "#num!", "\\n"]
)
_GROUPED = r"[1-9]\d{0,2}(?:[ ,.'’\u00a0\u202f]\d{3})+"
_NUMBER = re.compile(rf"[-+−]?(?:(?:{_GROUPED}|\d+)(?:[.,]\d*)?|[.,]\d+|inf|infinity)(?:[ed][-+−]?\d+)?\s?%?", re.I)
_CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?"
_DATE = r"(?:\d{1,4}[-./]\d{1,2}[-./]\d{1,4}|\d{1,2}[- ][a-z]{3,9}[- ]\d{2,4}|[a-z]{3,9} \d{1,2},? \d{4})"
_MOMENT = re.compile(rf"(?:{_DATE}(?:(?:T|,? +){_CLOCK})?|{_CLOCK})(?: ?[ap]m)?(?: ?(?:Z|UTC|[-+]\d\d:?\d\d))?", re.I)
# Among this many values with three digits after the mark, true decimals would have shown a shorter one.
_SUSPICIOUSLY_MANY = 10


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_moment(cell: str) -> bool:
    """A date, a time of day, or both."""
    return _MOMENT.fullmatch(cell) is not None


def decimal_mark(cells: Iterable[str]) -> str:
    """The decimal mark of a column. Raises where its mark might as well part thousands."""
    numbers = [cell.lstrip("+-−") for cell in cells if is_number(cell)]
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
    text = cells.mask(cells.str.lower().isin(MISSING), "nan")
    grouping = re.escape("." if decimal == "," else ",")
    plain = text.str.replace(rf"[{grouping} '’\u00a0\u202f](?=\d{{3}}(?!\d))|\s?%$", "", regex=True)
    plain = plain.str.translate(str.maketrans({"−": "-", decimal: ".", "D": "e", "d": "e"}))
    try:
        return plain.to_numpy(dtype=object).astype(np.float64)
    except ValueError:
        line = pd.to_numeric(plain[plain != "nan"], errors="coerce").isna().idxmax()
        raise _not_a("number", cells, line) from None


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
