"""The names of a table's columns, from the rows above its data."""

from __future__ import annotations

import re
from collections.abc import Sequence

from napari_rosecdl.io.readers.table_cells import is_number

_MAX_HEADER_ROWS = 3
# What stands under the name of a first column, in a row of units.
_FIRST_UNIT = re.compile(r"[(\[].*[)\]]|[mµun]?s(ec)?|[Ss]ec(onds?)?|-|[hm:]+:ss.*|Sequence|TS")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[pnuµμmkMh]?(V|A|W|Pa|g|m|Hz|N|bar|Ohm|Ω)(/\S+)?|°[CF]?|%\w*|K|dB\w*|rpm|ppm"
    r"|(?i:volts?|amp(ere)?s?|watts?|deg ?[CF]?|counts)"
)
# Campbell's loggers say under the units how each value was taken.
_STATISTICS = {"", "Smp", "Avg", "Min", "Max", "Tot", "Std", "WVc", "TMn", "TMx"}
_SETTING_VALUE = re.compile(r"[-+]?\d*\.\d.*|.*\D: ?[-+]?\d.*")


def column_names(above: list[list[str]], measured: list[int], width: int) -> tuple[str, ...]:
    """The nearest row that names every column; or if that row gives units, the one above it, with those units."""
    filled = [row for row in above if any(row)]
    if named := [row for row in filled if row[0] == "TraceName"]:
        return _padded(named[0], width)
    filled = [row for row in filled if row[0] not in ("Start", "Increment") or not is_number("".join(row[1:2]))]
    if len(filled) > 2 and set(filled[-1]) <= _STATISTICS and filled[-2][0] == "TS":
        filled.pop()
    rows = [_padded(row, width) for row in filled[-_MAX_HEADER_ROWS:] if _fits(row, measured, width)]
    if len(rows) > 1 and rows[-2][measured[-1]] and _are_units(rows[-1], rows[-2], measured):
        units = [cell.strip("()[]-") for cell in rows[-1]]
        return tuple(f"{name} ({unit})" if unit else name for name, unit in zip(rows[-2], units, strict=True))
    return next((row for row in reversed(rows) if row[measured[-1]]), ("",) * width)


def has_increment(row: Sequence[str]) -> bool:
    """Rigol ends its names with `Start` and `Increment`, and its units with their values."""
    return "increment" in map(str.lower, row)


def _fits(row: list[str], measured: list[int], width: int) -> bool:
    """A row that is far wider than the data is a title, unless it ends in Rigol's settings."""
    is_rigol = has_increment(row) or row[0] == "Sequence" or bool(_UNIT.fullmatch(row[0]))
    return measured[-1] < len(row) and (len(row) <= width + 1 or is_rigol)


def _padded(row: list[str], width: int) -> tuple[str, ...]:
    return tuple([*row, *[""] * width][:width])


def _are_units(row: tuple[str, ...], names: tuple[str, ...], measured: list[int]) -> bool:
    first = measured[0]
    # Siglent's `Second,Volt` is all the header there is, and a setting stands above it.
    is_setting = row[first] == "Second" and " " in names[first] and "time" not in names[first].lower()
    if is_setting or any(_SETTING_VALUE.fullmatch(names[index]) for index in measured):
        return False
    if len(measured) > 1 and _FIRST_UNIT.fullmatch(row[first]):
        return True
    units = sum(_UNIT.fullmatch(row[index]) is not None for index in measured)
    # Under a title, a lone `mV` is the column's name.
    return units > sum(bool(row[index]) for index in measured) / 2 and (len(measured) > 1 or has_increment(names))
