"""Which cell of the gallery holds what: a title row for each pattern, then its events in rows."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Collection, Sequence
from itertools import accumulate
from math import ceil

from napari_rosecdl.gui.state.session import Group


class GalleryLayout:
    def __init__(self, groups: Sequence[Group], n_columns: int, folded: Collection[int] = ()) -> None:
        self.groups, self.n_columns = groups, n_columns
        heights = [1 + (0 if group.pattern in folded else ceil(len(group.rows) / n_columns)) for group in groups]
        *self.title_rows, self.n_rows = accumulate(heights, initial=0)

    def group_at(self, row: int) -> Group:
        return self.groups[bisect_right(self.title_rows, row) - 1]

    def item_at(self, row: int, column: int) -> int | None:
        """The row in the session's table of the event in a cell. None for a title, or an empty cell."""
        index = bisect_right(self.title_rows, row) - 1
        offset, items = (row - self.title_rows[index] - 1) * self.n_columns + column, self.groups[index].rows
        return items[offset] if 0 <= offset < len(items) else None

    def cell_of(self, item: int) -> tuple[int, int]:
        """Of an event whose pattern is not folded."""
        index = bisect_right([group.rows.start for group in self.groups], item) - 1
        row, column = divmod(item - self.groups[index].rows.start, self.n_columns)
        return self.title_rows[index] + 1 + row, column
