"""On a torch device, tiles go several at a time, and stay there from their coding to their score.

In between, their codes come down as lists, and the host refits them while the device is free for another batch.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np

from napari_rosecdl.detection.arrays.execution import map_tiles
from napari_rosecdl.detection.arrays.tiles import Tile
from napari_rosecdl.detection.cues.cue import Dense
from napari_rosecdl.detection.cues.inputs import Inputs
from napari_rosecdl.detection.dictionary.tile_coder import TILE_MAPS, Opened, TileCoder
from napari_rosecdl.detection.events.scoring import Scorer, Scores
from napari_rosecdl.detection.events.tile_scorer import ScoredTile, TileScorer
from napari_rosecdl.detection.prepare.planes import Planes
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.sparse import Occurrences
from napari_rosecdl.engine.tensors import placed
from napari_rosecdl.errors import is_out_of_memory

Outcome = TypeVar("Outcome")
BATCH_CODES = 42_000_000
"""Four full tiles of eight atoms. FISTA holds about ten copies of them, which is under 2 GB."""


class Pieces(NamedTuple):
    planes: list[Planes]

    def portable(self) -> Pieces:
        return Pieces([piece.portable() for piece in self.planes])


def in_batches(
    work: Callable[[Pieces, list[Tile]], list[Outcome]],
    planes: Planes,
    coder: TileCoder,
    tiles: Sequence[Tile],
    chosen: Iterable[int],
    idle: Callable[[], object],
) -> Iterator[tuple[int, Outcome]]:
    """The outcome of each chosen tile, with its number, batch after batch."""
    batches = _batches(coder, tiles, chosen)
    jobs = ((Pieces([planes.cut(tiles[i].box) for i in own]), [tiles[i] for i in own]) for own in batches)
    for own, outcomes in zip(batches, map_tiles(work, jobs, idle), strict=True):
        yield from zip(own, outcomes, strict=True)


def _batches(coder: TileCoder, tiles: Sequence[Tile], chosen: Iterable[int]) -> list[list[int]]:
    """Tiles of one shape, as many as a device takes at once. The CPU's kernels take them one by one."""
    if not coder.encoder.device.uses_torch:
        return [[i] for i in chosen]
    alike, maps = defaultdict(list), max(TILE_MAPS, *coder.dictionary.atoms.shape[:2])
    for i in chosen:
        alike[tiles[i].box.shape].append(i)
    counts = {shape: max(BATCH_CODES // (maps * math.prod(shape)), 1) for shape in alike}
    return [own[n : n + counts[shape]] for shape, own in alike.items() for n in range(0, len(own), counts[shape])]


def open_batch(coder: TileCoder, pieces: Pieces, tiles: list[Tile]) -> list[Opened]:
    """For the sample, which the host studies."""
    if not coder.encoder.device.uses_torch:
        return list(map(coder.open, pieces.planes, tiles))
    return _in_groups(coder, pieces, tiles, lambda group: group.opened)


def score_batch(tile_scorer: TileScorer, pieces: Pieces, tiles: list[Tile]) -> list[ScoredTile]:
    if not tile_scorer.coder.encoder.device.uses_torch:
        return list(map(tile_scorer, pieces.planes, tiles))

    def scored(group: _Group) -> list[ScoredTile]:
        rows = zip(group.tiles, group.opened, group.scores(tile_scorer.scorer), strict=True)
        return [tile_scorer.peaks(tile, *opened, scores) for tile, opened, scores in rows]

    return _in_groups(tile_scorer.coder, pieces, tiles, scored)


def _in_groups(
    coder: TileCoder, pieces: Pieces, tiles: list[Tile], work: Callable[[_Group], list[Outcome]]
) -> list[Outcome]:
    opened, groups = list(map(coder.read, pieces.planes, tiles)), defaultdict(list)
    outcomes: dict[int, Outcome] = {}
    for n, (view, _) in enumerate(opened):
        groups[view.encoder.atoms.tobytes(), np.packbits(view.valid).tobytes()].append(n)
    for members in groups.values():
        group = _Group([tiles[n] for n in members], [opened[n] for n in members])
        outcomes |= dict(zip(members, work(group), strict=True))
    return [outcomes[n] for n in range(len(tiles))]


class _Group:
    """Coded tiles with the same atoms and valid pixels. What a device has no room for is done tile by tile."""

    def __init__(self, tiles: list[Tile], opened: list[Opened]) -> None:
        self.tiles, self.opened, self._encoder = tiles, opened, opened[0].view.encoder
        self._images: Any = None
        if (valid := opened[0].view.valid).any():
            cleaned = (view.cleaned().image for view, _ in opened)
            problems = [self._encoder.padded(x, valid, tile.edges) for x, tile in zip(cleaned, tiles, strict=True)]
            solved = self._on_device(partial(self._solved, [problem.image for problem in problems]))
            codes = map(self._encoder.refitted, problems, solved or map(self._encoder.solve, problems))
            self.opened = list(map(Opened.with_codes, opened, codes))

    def _on_device(self, work: Callable[[Any, Any], Outcome | None]) -> Outcome | None:
        def tried(device: Any) -> Outcome | None:
            # Taken away first, so that a second try, on the CPU, does not find them.
            images, self._images = self._images, None
            try:
                return None if device is None else work(images, device)
            except (MemoryError, RuntimeError) as error:
                if not is_out_of_memory(error):
                    raise
                return None

        return self._encoder.device.run(tried)

    def _solved(self, padded: list[Floats], _: Any, device: Any) -> list[Occurrences]:
        from napari_rosecdl.detection.gpu.resident import Resident

        images, encoder = placed(np.stack(padded), device), self._encoder
        codes = encoder.solver.code(images, Resident(images).beside(encoder.atoms), encoder.lam).occurrences()
        self._images = images
        return codes

    def scores(self, scorer: Scorer) -> list[Scores]:
        views, sums = [view for view, _ in self.opened], None
        if self._images is not None:
            listed = [name for name, witness in scorer.witnesses.items() if not isinstance(witness, Dense)]
            inputs = [Inputs(scorer.context, view.cleaned()) for view in views]
            known = {name: [scorer.deviations_of(name, tile) for tile in inputs] for name in listed}
            sums = self._on_device(partial(self._summed, scorer, known))
        if sums is None:
            return list(map(scorer, views))
        return [scorer.where_judged(view, total, parts) for view, (total, *parts) in zip(views, sums, strict=True)]

    def _summed(
        self, scorer: Scorer, known: dict[str, list[list[Floats]]], images: Any, device: Any
    ) -> list[list[Floats]] | None:
        """For each tile, the score and its parts. `known` has the maps of the witnesses that ran on the host."""
        from napari_rosecdl.detection.gpu.resident import download, upload
        from napari_rosecdl.detection.gpu.views import BatchView

        if images is None:
            return None
        batch = Inputs(scorer.context, BatchView.of([view for view, _ in self.opened], images))
        maps: Iterable[Any] = chain.from_iterable(
            upload(known[name], device) if name in known else scorer.deviations_of(name, batch)
            for name in scorer.witnesses
        )
        total, parts = scorer.summed(batch.view.valid, list(maps))
        arrays: list[Any] = [total, *parts]
        return download(arrays)
