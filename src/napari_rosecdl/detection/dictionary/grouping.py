"""Sorting patterns into groups of look-alikes."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from napari_rosecdl.engine.kernel import Floats, Ints


def groups_of_alike(
    cosine: Floats, alike: float, narrowed: Callable[[int, Ints], Ints] = lambda _, members: members
) -> Iterator[tuple[int, Ints]]:
    """Each group's most typical member and all its members, the best supported group first.

    `cosine[i, j]` says how well pattern i matches pattern j. Those that `narrowed` drops stay free for later groups.
    """
    free, support = np.ones(len(cosine), bool), np.sqrt(np.sqrt(np.maximum(cosine - alike, 0)))
    while free.any():
        leader = int((support @ free.astype(support.dtype) * free).argmax())
        members = np.flatnonzero(free & (cosine[leader] >= alike))
        if not len(members):
            return
        members = narrowed(leader, members)
        yield leader, members
        free[members] = False
