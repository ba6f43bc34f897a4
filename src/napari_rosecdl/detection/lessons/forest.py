"""Decision trees as plain arrays, so that a lesson needs no pickle, and outlives the library that grew it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_rosecdl.engine.kernel import Floats, Ints, allocating_kernel

LEAF = -1


@allocating_kernel
def _votes(rows: Floats, roots: Ints, feature: Ints, cut: Floats, children: Ints, shares: Floats) -> Floats:
    votes = np.zeros((len(rows), shares.shape[1]), np.float32)
    for n in range(len(rows)):
        for node in roots:
            while feature[node] != LEAF:
                node = children[node, int(rows[n, feature[node]] > cut[node])]
            for kind in range(shares.shape[1]):
                votes[n, kind] += shares[node, kind]
    return votes


class Forest(NamedTuple):
    """The nodes of all trees, each before its children."""

    roots: Ints
    feature: Ints
    cut: Floats
    children: Ints
    """`(nodes, 2)`: for values up to the cut, and above it."""
    shares: Floats
    """`(nodes, classes − 1)`: of each class but the first."""

    @classmethod
    def of(cls, estimators: Sequence[Any]) -> Forest:
        """From scikit-learn's trees, which must all have seen every class."""
        trees = [estimator.tree_ for estimator in estimators]
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        children = [np.c_[t.children_left, t.children_right] + root for t, root in zip(trees, roots, strict=True)]
        counts = np.concatenate([tree.value[:, 0] for tree in trees])
        return cls(
            roots,
            np.concatenate([np.maximum(tree.feature, LEAF) for tree in trees]),
            np.concatenate([tree.threshold for tree in trees]),
            np.concatenate(children),
            (counts / counts.sum(axis=1, keepdims=True))[:, 1:],
        ).typed()

    def typed(self) -> Forest:
        types = np.int64, np.int64, np.float32, np.int64, np.float32
        return Forest._make(np.array(column, kind, order="C") for column, kind in zip(self, types, strict=True))

    def is_sound(self, n_classes: int) -> bool:
        """Whether every path stays within the arrays and ends. The kernel checks nothing."""
        count, inner = len(self.feature), np.flatnonzero(self.feature != LEAF)
        return bool(
            [column.shape for column in self]
            == [(self.roots.size,), (count,), (count,), (count, 2), (count, n_classes)]
            and 0 < len(self.roots) == len(np.unique(self.roots))
            and ((self.roots >= 0) & (self.roots < count)).all()
            and (self.feature >= LEAF).all()
            and ((self.children[inner] > inner[:, None]) & (self.children[inner] < count)).all()
            and len(np.unique(self.children[inner])) == 2 * len(inner) == count - len(self.roots)
            and np.isfinite(self.cut).all()
            and ((self.shares >= 0) & (self.shares <= 1)).all()
        )

    def __call__(self, rows: Floats) -> Floats:
        """The mean of the trees' shares, for `(n, features)`."""
        if self.feature.max() >= rows.shape[1]:
            raise IndexError("The trees ask for more features than there are.")
        return _votes(np.ascontiguousarray(rows, np.float32), *self) / np.float32(len(self.roots))
