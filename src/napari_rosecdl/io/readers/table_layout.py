"""Find a text table's separator, its header and its first row of data."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.readers.table_cells import is_missing, is_moment, is_number, unit_of
from napari_rosecdl.io.readers.table_names import column_names

SPACES = " "
NUMBER, QUANTITY, MOMENT, TEXT = "number", "number with a unit", "moment", "text"
# A comma or a space may lie inside a number, so the others go first.
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_ONE_COLUMN = "\x1f"
_DIGIT = re.compile(r"\d")
_SAMPLE_LINES = 1000
_MAX_SETTINGS = 100
# Fewer may be the name of a column of notes, and the first notes.
_FEWEST_LABELS = 5
# One decimal fraction in ten begins with a zero, and no whole number does.
_ENOUGH_FOR_A_ZERO = 60
_LONGEST_LINE = 100_000


@dataclass(frozen=True)
class Layout:
    separator: str
    start: int
    """The index of the first line of data."""
    names: tuple[str, ...]
    kinds: tuple[str, ...]
    sample: list[list[str]]
    """Rows from all over the table."""
    settings_stop: int
    """The lines before this one may hold an instrument's settings."""


def split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == SPACES else line
    cells = next(csv.reader([line[:_LONGEST_LINE]], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip().strip("'") for cell in cells]


def is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "//")) and not is_missing(re.split(r"[,;\t]", line)[0])


def find_layout(lines: list[str]) -> Layout:
    filled = [line for line in lines if _has_data(line)]
    spread = filled[:: max(1, len(filled) // _SAMPLE_LINES)]
    separator = _find_separator(spread)
    if separator == "," and _commas_are_decimal(lines, spread):
        separator = _ONE_COLUMN
    rows = [split(line, separator) for line in spread]
    kinds = tuple(_kind(cells) for cells in zip_longest(*rows, fillvalue=""))
    # Rows may leave out their empty last cells, but a cell that hardly any row has is a slip.
    width = sum(sum(len(row) > index for row in rows) > max(1, len(rows) / 10) for index in range(len(kinds)))
    kinds = kinds[:width] + tuple(TEXT for _ in kinds[width:])
    settings = _settings_columns([split(line, separator) for line in filled[:_MAX_SETTINGS]], rows)
    kinds = tuple(TEXT if index in settings else kind for index, kind in enumerate(kinds))
    labelled = 0 if settings else _labelled_lines(lines, separator, kinds)
    start = _first_row(lines, separator, kinds, labelled) if {NUMBER, QUANTITY} & set(kinds) else None
    if start is None:
        raise RoseCDLError("has no column of numbers. A signal needs one row per sample, with a number in it.")
    stop = start + _MAX_SETTINGS * bool(settings)
    if _is_numbered_header(split(lines[start], separator), rows[1:]):
        return Layout(separator, start + 1, ("",) * len(kinds), kinds, rows[1:], stop)
    above = [split(line.lstrip("#%/ "), separator) for line in lines[:start]]
    names = column_names(above, [index for index, kind in enumerate(kinds) if kind != TEXT], len(kinds))
    return Layout(separator, start, names, kinds, rows, stop)


def _settings_columns(head: list[list[str]], spread: list[list[str]]) -> set[int]:
    """Scopes list their settings beside the first samples: a column of labels, and one of values that ends with it."""
    found, tail = set(), [row for row in spread[-1 - len(spread) // 4 :] if any(map(is_number, row))]
    for at in range(max(map(len, head), default=0) - 1):
        if any(any(row[at : at + 2]) for row in tail):
            continue
        beside = [row for row in head if len(row) > at + 1 and any(map(is_number, row[at + 2 :] + row[:at]))]
        labels = {_DIGIT.sub("", row[at]) for row in beside if row[at] and _kind_of(row[at]) == TEXT}
        if len(labels) > 2 and all(row[at] for row in beside if row[at + 1]):
            found |= {at, at + 1}
    return found


def _labelled_lines(lines: list[str], separator: str, kinds: tuple[str, ...]) -> int:
    """Yokogawa and LabVIEW put each channel's settings above its samples, labelled in a column that is then empty."""
    if kinds[:2] != (TEXT, NUMBER):
        return 0
    labels = ["".join(split(line, separator)[:1]) for line in lines[:_MAX_SETTINGS]]
    stop = max((at + 1 for at, label in enumerate(labels) if label), default=0)
    has_bare_row = any(not label and _has_data(line) for label, line in zip(labels[:stop], lines, strict=False))
    is_header = len({_DIGIT.sub("", label) for label in labels} - {""}) >= _FEWEST_LABELS and not has_bare_row
    later = (line for line in lines[stop:] if _has_data(line))
    return stop if is_header and all(line.lstrip(' "').startswith(separator) for line in later) else 0


def _find_separator(lines: list[str]) -> str:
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
    cells = _measured_cells(line, separator, kinds)
    fits = all(is_missing(cell) or _kind_of(cell) == kind for cell, kind in cells)
    return fits and (any(cell for cell, _ in cells) or line.strip() == '""')


def _measured_cells(line: str, separator: str, kinds: tuple[str, ...]) -> list[tuple[str, str]]:
    return [(cell, kind) for cell, kind in zip(split(line, separator), kinds, strict=False) if kind != TEXT]


def _first_row(lines: list[str], separator: str, kinds: tuple[str, ...], earliest: int) -> int | None:
    rows = (at for at in range(earliest, len(lines)) if _has_data(lines[at]) and is_data(lines[at], separator, kinds))
    start = next(rows, None)
    # Leading gaps and a faulty first sample belong to the data, and not to its header.
    while start and start > earliest and _continues_data(lines[start - 1], separator, kinds):
        start -= 1
    return start


def _continues_data(line: str, separator: str, kinds: tuple[str, ...]) -> bool:
    cells = _measured_cells(line, separator, kinds)
    if is_data(line, separator, kinds):
        # A row of dashes under the header gives the units of numbers that have none.
        return {cell for cell, _ in cells} - {""} not in ({"-"}, {"--"})
    if is_comment(line) or len(cells) < len(kinds) - kinds.count(TEXT):
        return False
    if len(cells) == 1:
        return re.fullmatch(r"[a-z<>~ ]*-?\d+[.,]\d+\S?", cells[0][0]) is not None
    return all(re.search(r"\d", cell) for cell, _ in cells) and any(_kind_of(cell) == kind for cell, kind in cells)


def _has_data(line: str) -> bool:
    return _DIGIT.search(line) is not None and not is_comment(line)


def _kind_of(cell: str) -> str:
    if is_number(cell):
        return QUANTITY if unit_of(cell) else NUMBER
    return MOMENT if is_moment(cell) else TEXT


def _kind(cells: tuple[str, ...]) -> str:
    counts = Counter(_kind_of(cell) for cell in cells if not is_missing(cell))
    return counts.most_common(1)[0][0] if counts else TEXT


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
    if len({fraction for fraction in fractions if len(fraction) > 1}) >= _ENOUGH_FOR_A_ZERO:
        return False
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
    if not numbers or numbers != [str(index) for index in range(len(numbers))]:
        return False
    return first[0] == "" or not any(row[-1].lstrip("-").isdigit() for row in rows)
