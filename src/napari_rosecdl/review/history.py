"""The states that undo goes back to."""

from __future__ import annotations

from collections import deque

from napari_rosecdl.review.state import Moment

# A step holds a column or two of the table: about 100 kB for 10,000 events.
_MAX_STEPS = 1000
# A run holds maps as large as the data, so undo reaches back through few of them.
_MAX_RUNS = 3


class History:
    def __init__(self) -> None:
        self._steps: deque[Moment] = deque(maxlen=_MAX_STEPS)

    def __len__(self) -> int:
        return len(self._steps)

    def push(self, moment: Moment) -> None:
        self._steps.append(moment)
        for run in list(dict.fromkeys(step.state.run for step in self._steps))[:-_MAX_RUNS]:
            while self._steps[0].state.run is run:
                self._steps.popleft()

    def pop(self) -> Moment:
        return self._steps.pop()
