"""Find a text table's separator, its header and its first row of data."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.readers.table_cells import is_missing, is_moment, is_number

SPACES = " "
NUMBER, MOMENT, TEXT = "number", "moment", "text"
# A comma or a space may lie inside a number, so the others go first.
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_ONE_COLUMN = "\x1f"
_SAMPLE_LINES = 1000
_MAX_HEADER_ROWS = 3


@dataclass(frozen=True)
class Layout:
    separator: str
    start: int
    """The index of the first line of data."""
    names: tuple[str, ...]
    kinds: tuple[str, ...]
    sample: list[list[str]]
    """Rows from all over the table."""


def split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == SPACES else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "//")) and not is_missing(re.split(r"[,;\t]", line)[0])


def find_layout(lines: list[str]) -> Layout:
    spread = [line for line in lines[:: max(1, len(lines) // _SAMPLE_LINES) | 1] if _has_data(line)]
    spread = spread or [line for line in lines if _has_data(line)][:_SAMPLE_LINES]
    separator = find_separator(spread)
    if separator == "," and _commas_are_decimal(lines, spread):
        separator = _ONE_COLUMN
    rows = [split(line, separator) for line in spread]
    kinds = tuple(_kind(cells) for cells in zip_longest(*rows, fillvalue=""))
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    kinds = kinds[:width] + tuple(TEXT for _ in kinds[width:])
    start = next((at for at, line in enumerate(lines) if is_data(line, separator, kinds)), None)
    if NUMBER not in kinds or start is None:
        raise RoseCDLError("has no column of numbers. A signal needs one row per sample, with a number in it.")
    if _is_numbered_header(split(lines[start], separator), rows[1:]):
        return Layout(separator, start + 1, ("",) * len(kinds), kinds, rows[1:])
    return Layout(separator, start, _names(lines[:start], separator, kinds), kinds, rows)


def find_separator(lines: list[str]) -> str:
    for separator in _SEPARATORS:
        rows = (split(line, separator) for line in lines)
        parted = sum(len(row) > 1 and any(is_number(cell) or is_moment(cell) for cell in row) for row in rows)
        if parted > len(lines) / 2 and not (separator == "," and _spaces_part_decimal_commas(lines)):
            return separator
    return _ONE_COLUMN


def is_data(line: str, separator: str, kinds: tuple[str, ...]) -> bool:
    """Whether every cell is of its column's kind, or a gap. A title or a footer is not."""
    if is_comment(line):
        return False
    cells = [(cell, kind) for cell, kind in zip(split(line, separator), kinds, strict=False) if kind != TEXT]
    fits = all(is_missing(cell) or (is_number if kind == NUMBER else is_moment)(cell) for cell, kind in cells)
    return fits and (any(cell for cell, _ in cells) or line.strip() == '""')


def _has_data(line: str) -> bool:
    return re.search(r"\d", line) is not None and not is_comment(line)


def _kind(cells: tuple[str, ...]) -> str:
    given = [cell for cell in cells if not is_missing(cell)]
    if sum(map(is_number, given)) > len(given) / 2:
        return NUMBER
    return MOMENT if sum(map(is_moment, given)) > len(given) / 2 else TEXT


def _spaces_part_decimal_commas(lines: list[str]) -> bool:
    """As in `0,5 1,25`, where cutting at the commas leaves `5 1`."""
    return sum(re.search(r",\d+ +[-+]?\d+,\d", line) is not None for line in lines) > len(lines) / 2


def _commas_are_decimal(lines: list[str], spread: list[str]) -> bool:
    """`12,5` is one number or two. The header tells, or else the digits do."""
    bare = [line.strip() for line in spread if re.fullmatch(r"[-+−\d.,eE\s]+", line)]
    pairs = [re.fullmatch(r"([-+−]?\d+)(?:,(\d+(?:[eE][-+]?\d+)?))?", line) for line in bare]
    if not pairs or not all(pairs) or len(bare) <= len(spread) / 2:
        return False
    wholes, fractions = zip(*((pair[1], pair[2] or "") for pair in pairs if pair), strict=True)
    if "-0" in wholes or any(re.match(r"0\d", fraction) for fraction in fractions):
        return True
    start = next(at for at, line in enumerate(lines) if re.fullmatch(r"[-+−]?\d[-+\d,eE]*", line.strip()))
    header = next((line for line in reversed(lines[:start]) if line.strip()), "")
    counts = [int(whole.replace("−", "-")) for whole in wholes]
    if len(split(header, ",")) == 2 or all(before < after for before, after in pairwise(counts)):
        return False
    if header:
        return True
    raise RoseCDLError(
        f"line {start + 1}: {lines[start].strip()!r} may be one number with a decimal comma, or two columns. "
        "Add a header row with a name for each column."
    )


def _is_numbered_header(first: list[str], rows: list[list[str]]) -> bool:
    """pandas heads unnamed columns 0, 1, 2, after an empty cell if it writes its index too."""
    numbers = first[1:] if first[0] == "" else first
    if len(first) < 2 or numbers != [str(index) for index in range(len(numbers))]:
        return False
    return first[0] == "" or not any(row[-1].lstrip("-").isdigit() for row in rows[:10])


def _names(above: list[str], separator: str, kinds: tuple[str, ...]) -> tuple[str, ...]:
    """The nearest row that names every column, or the one above it if that row gives units."""
    measured = [index for index, kind in enumerate(kinds) if kind != TEXT]
    rows = [split(line.lstrip("#%/ "), separator) for line in above if line.strip(f"{separator} \t")]
    full = [row for row in rows[-_MAX_HEADER_ROWS:] if measured[-1] < len(row) <= len(kinds) + 1 and row[measured[-1]]]
    if not full:
        return ("",) * len(kinds)
    names = [cell.strip("'") for cell in full[-1]]
    if len(full) > 1 and re.fullmatch(r"[(\[].*[)\]]|[mµun]?[sV]|sec|seconds", names[measured[0]]):
        units = [name.strip("()[]") for name in names]
        names = [f"{name} ({unit})" if unit else name for name, unit in zip(full[-2], units, strict=False)]
    return tuple([*names, *[""] * len(kinds)][: len(kinds)])
