"""Signals in CSV and TSV, however they were saved."""

from __future__ import annotations

import io
import re
from itertools import zip_longest
from pathlib import Path
from typing import Any

import chardet
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from napari_rosecdl.errors import RoseCDLError
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.readers.signal import Column, signal_dataset
from napari_rosecdl.io.readers.table_cells import decimal_mark, to_moments, to_numbers
from napari_rosecdl.io.readers.table_layout import (
    MOMENT,
    NUMBER,
    QUANTITY,
    SPACES,
    TEXT,
    Layout,
    find_layout,
    is_comment,
    is_data,
    split,
)
from napari_rosecdl.io.readers.table_settings import stated_sampling

# Some thirty million rows. Parsing takes about ten times the file's size in memory.
MAX_TABLE_BYTES = 512 * 2**20
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
# A table with so few lines, each so long, has a channel per row.
_MAX_CHANNEL_ROWS = 64
_MIN_ROW_SAMPLES = 200
# Spreadsheets leave a row or two of bare separators as spacing. A longer run is a gap in the recording.
_SHORTEST_EMPTY_GAP = 4
_MAX_FOOTER_LINES = 20
_PROBE_CHARACTERS = 20_000
# A text cell may hold a stray zero byte. Even random bytes hold more than this.
_STRAY_ZEROS = 1 / 500


def read(path: Path) -> list[Dataset]:
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise RoseCDLError(f"is past the limit of {MAX_TABLE_BYTES >> 20} MiB for a table. Save the signal as NPY.")
    raw = path.read_bytes()
    # Digits are the same in every code page, so a wrong one can only misspell a channel's name.
    encoding = chardet.detect(raw, max_bytes=len(raw), include_encodings=_ENCODINGS)["encoding"] or "utf-8"
    text = raw.decode(encoding, "replace").replace("\ufeff", "")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if text.count("\0") > len(text) * _STRAY_ZEROS:
        raise RoseCDLError("holds binary data, not a table. Export it as CSV, or give it its true ending.")
    lines = _upright(_lines(text.replace("\0", "")))
    layout = find_layout(lines)
    marks = {
        index: decimal_mark(row[index] for row in layout.sample if index < len(row))
        for index, kind in enumerate(layout.kinds)
        if kind in (NUMBER, QUANTITY)
    }
    return [signal_dataset(_columns(_body(lines, layout, marks), layout, marks), stated_sampling(lines, layout))]


def _lines(text: str) -> list[str]:
    """A row with line breaks in a quoted cell becomes one line. Empty lines after it keep the numbering."""
    if '"' in text:
        text = re.sub(r'(?m)(?:^|(?<=[,;\t]))"[^"\n]*\n[^"]{0,2000}"(?=[,;\t]|$).*', _on_one_line, text)
    return (text.replace("\t", " ") if _tabs_are_padding(text) else text).split("\n")


def _tabs_are_padding(text: str) -> bool:
    """As in `1;<tab>2`, where each tab stands beside the true separator."""
    lines = [line.strip() for line in text[-_PROBE_CHARACTERS:].split("\n") if "\t" in line.strip()]
    padded = sum("\t" not in re.sub(r"\s*[;,|]\s*", "", line) for line in lines)
    return padded > len(lines) / 2


def _on_one_line(row: re.Match[str]) -> str:
    return row[0].replace("\n", " ") + "\n" * row[0].count("\n")


def _upright(lines: list[str]) -> list[str]:
    """Turn a table that has a channel per row."""
    if len(lines) > 2 * _MAX_CHANNEL_ROWS:
        return lines
    for separator in "\t;, ":
        rows = [line.split(separator) for line in lines if line.count(separator) >= _MIN_ROW_SAMPLES]
        if 0 < len(rows) <= _MAX_CHANNEL_ROWS and re.search(r"\d", rows[-1][1] + rows[-1][-2]):
            return [";".join(cells) + ";" for cells in zip_longest(*rows, fillvalue="")]
    return lines


def _body(lines: list[str], layout: Layout, marks: dict[int, str]) -> pd.DataFrame:
    """The rows of data, indexed by line number. pandas has made numbers of the columns that are plainly so."""
    stop = len(lines)
    while stop > max(layout.start + 1, len(lines) - _MAX_FOOTER_LINES) and _is_footer(lines[stop - 1], layout):
        stop -= 1
    headers = {line for line in lines[: layout.start] if re.search(r"\w", line)}
    kept = [
        at
        for at in range(layout.start, stop)
        if (line := lines[at].strip()) and lines[at] not in headers and not is_comment(line)
    ]
    spaced = layout.separator == SPACES
    rows = [lines[at].strip() if spaced else lines[at] for at in kept]
    width = len(layout.kinds)
    _check_rows(rows, kept, layout)
    body = pd.read_csv(
        io.StringIO("\n".join([("_" + layout.separator) * (width - 1) + "_", *rows])),
        sep=r"\s+" if spaced else layout.separator,
        usecols=range(width),
        index_col=False,
        decimal="," if "," in marks.values() and layout.separator != "," else ".",
        dtype={index: str for index in range(width) if index not in marks or len(set(marks.values())) > 1},
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
    )
    if len(body) != len(kept):
        raise RoseCDLError("has a quotation mark that is not closed. Remove it, or the column of text.")
    body = body.set_axis(range(width), axis=1).set_axis(np.array(kept) + 1)
    return body[~_is_spacing(body, layout)]


def _is_footer(line: str, layout: Layout) -> bool:
    return not is_data(line, layout.separator, layout.kinds) and not re.match(r'\s*"?[-+]?\d', line)


def _check_rows(rows: list[str], places: list[int], layout: Layout) -> None:
    """A surplus number means that the cells of its row have slipped."""
    width = 1 + max(index for index, kind in enumerate(layout.kinds) if kind != TEXT)
    if any(layout.names[width:]) or layout.separator == SPACES:
        return
    usual = max(width, int(np.median([len(row) for row in layout.sample])))
    for row, at in zip(rows, places, strict=True):
        if (
            at >= layout.settings_stop
            and row.count(layout.separator) >= usual
            and any(re.match(r"-?\d", c) for c in split(row, layout.separator)[usual:])
        ):
            raise RoseCDLError(f"line {at + 1} has more cells than the others: {row[:60]!r}. Correct or remove it.")


def _is_spacing(body: pd.DataFrame, layout: Layout) -> NDArray[np.bool_]:
    """Rows that are wholly empty, and not part of a gap."""
    empty = body.isna().all(axis=1)
    if len(layout.kinds) == 1:
        return np.zeros(len(body), bool)
    return (empty & (empty.groupby((~empty).cumsum()).transform("sum") < _SHORTEST_EMPTY_GAP)).to_numpy()


def _columns(body: pd.DataFrame, layout: Layout, marks: dict[int, str]) -> list[Column]:
    columns = [Column(layout.names[index], _numbers(body[index], mark)) for index, mark in marks.items()]
    moments = [index for index, kind in enumerate(layout.kinds) if kind == MOMENT]
    if not moments:
        return columns
    stamps = _text(body[moments[0]])
    # The date and the time of day may each have a column.
    if len(moments) > 1 and not stamps.str.contains(":").any():
        stamps = (stamps + " " + _text(body[moments[1]])).str.strip()
    return [Column(layout.names[moments[0]], to_moments(stamps)), *columns]


def _numbers(cells: pd.Series, decimal: str) -> NDArray[Any]:
    return cells.to_numpy() if cells.dtype.kind in "iuf" else to_numbers(_text(cells), decimal)


def _text(cells: pd.Series) -> pd.Series:
    return cells.fillna("").astype(str).str.strip().str.strip("'")
