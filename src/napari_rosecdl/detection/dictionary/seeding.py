"""The atoms that learning starts from, and so their size and their number."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection import limits
from napari_rosecdl.detection.arrays.box import Size
from napari_rosecdl.detection.arrays.filters import blur, smooth
from napari_rosecdl.detection.arrays.patches import cut_patches
from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.detection.data.noise import noise_level
from napari_rosecdl.detection.data.sample import QUICK_PIXELS, Sample, Sampler, crop_size, spreads
from napari_rosecdl.detection.data.tiles import NO_EDGES
from napari_rosecdl.detection.dictionary import objects
from napari_rosecdl.detection.dictionary.atoms import background_block
from napari_rosecdl.detection.dictionary.blemishes import Optics, without_blemishes
from napari_rosecdl.detection.dictionary.encoding import Encoder
from napari_rosecdl.detection.dictionary.regularisation import automatic_lambda
from napari_rosecdl.detection.dictionary.settings import Settings, check_dictionary
from napari_rosecdl.detection.dictionary.spectrum import levels, texture
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.peaks import peaks
from napari_rosecdl.engine.recovery import unit_norm

PERIODS = 4.7
"""A lattice's atom spans this many wavelengths: rigid enough that it cannot bend around a defect."""
LEAST_LATTICE = 32
"""In pixels: a smaller atom averages too little of a fine weave's own unevenness."""
GRAINS = 1.2
LARGEST_GRAIN = (160, 4096)
"""For an image and for a signal. Where power only grows with size, the search for a grain ends here."""
NO_PATTERN, LEAST_GRAINS = 64, 32
"""In samples, the atom of a signal in which nothing repeats; and how many times a signal holds its grain."""
FIRST_LOOK = ((32, 32), (1, 256))
"""The atom size assumed at first, for an image and for a signal."""
LOOKS = 4
STANDS_OUT = 4.5
"""The top 5 % of pixels over the median one: 2.9 for Gaussian values, more for objects on a background."""
FEW_STAND_OUT = (20, 7)
"""The same for the top 0.3 %, which is 4.4 for Gaussian values. For an image, and for a signal, whose
spikes stand on waves and drift."""
BLANK = 0.45
"""The median pixel over the noise: 0.3 to 0.4 if there is nothing but noise between the objects."""
REGULAR = (0.35, 0.45)
"""Between these regularities, the atom's size passes from a texture's to a lattice's."""
CRYSTAL = 0.8
"""Lines of text reach a regularity of 0.5. Above this the arrangement is itself the pattern."""
SITE_BLUR = 1 / 30
"""In atoms: calms the noise and keeps the sites."""
HIGHLIGHT = 2
CANDIDATES = 8
STAR_WIDTHS = (3.5, 8)
"""A star's atom is about the first figure times its width and a pixel. One of more than the second is no star."""
RARE_SHARE = 0.16
"""The least used atoms are rare if they make up at most this share together."""


class Start(NamedTuple):
    sample: Sample
    """Flattened, with its channels evened out."""
    atoms: Floats
    has_objects: bool
    repeats: bool
    period: int
    order: float


def evened(raw: Sample, block: Size) -> Sample:
    sample = raw.flattened(block)
    return sample.rescaled(spreads(sample.values()))


class Patterns(NamedTuple):
    """What the data is made of, before there are atoms."""

    sample: Sample
    kinds: list[objects.Kind]
    size: Size
    repeats: bool = True
    period: int = 0
    order: float = 0.0


def find_patterns(sampler: Sampler, optics: Optics | None, settings: Settings, progress: ProgressCallback) -> Patterns:
    is_signal = sampler.is_signal
    view = settings.atom_size or FIRST_LOOK[is_signal]
    raw = without_blemishes(sampler.draw(crop_size(is_signal, view)), optics)
    for _ in range(LOOKS):
        sample = evened(raw, background_block(view))
        kinds, measured, reach, repeats, order = _with_star(_propose(sample), optics, len(sample.images[0]))
        progress(Progress("preparing", 0.5))
        size, reach = settings.atom_size or fitting_size(measured, sample), fitting_size(reach, sample)
        # Small crops cut large patterns, and a close background eats them: look again from further off.
        if settings.atom_size or max(reach) <= 1.3 * max(view):
            break
        if crop_size(is_signal, reach) != crop_size(is_signal, view):
            raw = without_blemishes(sampler.draw(crop_size(is_signal, reach)), optics)
        view = reach
    if not 0.6 < max(size) / max(view) < 1.3:
        sample = evened(raw, background_block(size))
    return Patterns(sample, kinds, size, repeats, order=order)


def seed(patterns: Patterns, settings: Settings, rng: np.random.Generator) -> Start:
    sample, kinds, size, repeats, period, order = patterns
    if not kinds:
        sample = _without_highlights(sample, size)
    check_dictionary((settings.n_atoms or max(len(kinds), 1), len(sample.images[0]), *size))

    def encoder(atoms: Floats) -> Encoder:
        lam = automatic_lambda(sample, atoms, bool(kinds))
        return Encoder(atoms, lam, settings.make_solver(), settings.device, bool(kinds))

    atoms = objects.centred_atoms(kinds, size) if kinds else _typical_patch(sample.first(QUICK_PIXELS / 2), size, rng)
    shares = np.array([kind.members for kind in kinds]) / max(1, sum(kind.members for kind in kinds))
    if len(kinds) > 1 and (shares.min() < 1.1 * RARE_SHARE or settings.n_atoms):
        atoms = _common(encoder(atoms), sample, settings.n_atoms)
    while len(atoms) < (settings.n_atoms or 1):
        atoms = np.concatenate([atoms, _typical_patch(_unexplained(encoder(atoms), sample.first(1)), size, rng)])
    return Start(sample, atoms, bool(kinds), repeats, period, order)


class _Proposal(NamedTuple):
    kinds: list[objects.Kind]
    """Empty where the patterns overlap."""
    size: Size
    reach: Size
    """The largest thing that was seen, which the next look must have room for."""
    repeats: bool = True
    order: float = 0.0


def _propose(sample: Sample) -> _Proposal:
    """What the data is made of, and the atom size that suits it."""
    quick, is_signal = sample.first(QUICK_PIXELS), sample.least_shape[0] == 1
    typical, strong, strongest = levels(quick, [0.5, 0.95, 0.997])
    found, noise = texture(quick), noise_level(quick)
    is_regular = found.regularity > sum(REGULAR) / 2
    is_blank = typical < BLANK * noise * len(quick.images[0]) ** 0.5 and not is_regular
    is_plain = strong > STANDS_OUT * typical
    # In a signal a missing beat shows in the rhythm, so however regular the beats, they can be objects.
    if (is_signal or found.regularity < CRYSTAL) and (
        is_plain or is_blank or strongest > FEW_STAND_OUT[is_signal] * typical
    ):
        kinds, extent = objects.find_kinds(sample, noise)
        if kinds and kinds[0].members >= objects.LEAST_MEMBERS:
            kinds = objects.distinct(kinds)
            return _Proposal(kinds, objects.size_for(kinds), max(objects.size_for(kinds), extent, key=max))
    else:
        extent = (1, 1)
    if is_signal:
        # Its cycles were sought first. A long atom with no pattern to learn would only blur the events.
        side = round(min(GRAINS * found.grain, LARGEST_GRAIN[1]))
        repeats = found.has_scale and side * LEAST_GRAINS <= sum(valid.size for valid in sample.valid)
        return _Proposal([], (1, side if repeats else NO_PATTERN), max((1, side), extent, key=max), repeats)
    sides = min(GRAINS * found.grain, LARGEST_GRAIN[0]), max(PERIODS * found.period, LEAST_LATTICE)
    side = round(float(np.exp(np.interp(found.regularity, REGULAR, np.log(sides)))))
    # An atom that the data holds only a few times over would learn one place by heart.
    side = min(side, min(sample.least_shape) // 4)
    repeats = found.has_scale or (is_regular and found.regularity > found.by_chance)
    size = (side, side)
    return _Proposal([], size, max(size, extent, key=max), repeats, found.order)


def _with_star(proposal: _Proposal, optics: Optics | None, channels: int) -> _Proposal:
    """A nebula or a giant's spikes can hide the stars from the search for objects. Their measured width stands in."""
    if optics is None:
        return proposal
    side = round(STAR_WIDTHS[0] * (optics.width + 1)) | 1
    if proposal.kinds and max(proposal.reach) <= STAR_WIDTHS[1] * (optics.width + 1):
        return proposal
    kind = objects.Kind(np.tile(optics.draw_star(side), (channels, 1, 1)), np.zeros(2, int), np.full(2, side), 1)
    return _Proposal([kind], (side, side), (side, side))


def fitting_size(size: Size, sample: Sample) -> Size:
    height, width = sample.least_shape
    if height == 1:
        return 1, int(np.clip(size[1], 8, min(width // 2, limits.MAX_SIGNAL_ATOM_SIZE)))
    rows, columns = (
        int(np.clip(s, 5, min(n // 2, limits.MAX_ATOM_SIZE))) for s, n in zip(size, (height, width), strict=True)
    )
    return rows, columns


def _common(encoder: Encoder, sample: Sample, count: int | None) -> Floats:
    """The atoms in order of use, at most `count`. Rarely used ones would hide what we are looking for, so they go
    even where `count` has room for them."""
    uses = np.zeros(len(encoder.atoms))
    for image, valid in zip(sample.images, sample.valid, strict=True):
        found = encoder.main_occurrences(encoder.encode(image, valid, NO_EDGES))
        uses += np.bincount(found.index[found.amplitude > 2 * encoder.lam, 0], minlength=len(uses))
        if uses.sum() > 600:
            break
    order = np.argsort(-uses, kind="stable")
    return encoder.atoms[order[: _common_count(uses[order])][:count]]


def _common_count(uses: Floats) -> int:
    """The rare atoms stand below a gap that is no accident of counting, and together are rarer than a common one."""
    for kept in range(1, len(uses)):
        last, rare = uses[kept - 1], uses[kept:]
        is_gap = last - rare[0] > 2 * np.sqrt(last + rare[0])
        if is_gap and rare.sum() <= min(RARE_SHARE * uses.sum(), np.median(uses[:kept])):
            return kept
    return len(uses)


def _without_highlights(sample: Sample, size: Size) -> Sample:
    """Cut down what is far brighter or darker than any site. In a faint lattice it would become the atom."""
    coarse = replace(sample, images=[blur(image, SITE_BLUR * max(size)) for image in sample.images])
    ceiling = HIGHLIGHT * np.quantile(np.abs(coarse.values()), 0.9, axis=1)[:, None, None].astype(np.float32)
    pairs = zip(sample.images, coarse.images, strict=True)
    return replace(sample, images=[image - low + np.clip(low, -ceiling, ceiling) for image, low in pairs])


def _unexplained(encoder: Encoder, sample: Sample) -> Sample:
    pairs = zip(sample.images, sample.valid, strict=True)
    return replace(sample, images=[(x - encoder.reconstruct(encoder.encode(x, ok), ok.shape)) * ok for x, ok in pairs])


def _typical_patch(sample: Sample, size: Size, rng: np.random.Generator) -> Floats:
    """Of a few random patches, the one that best matches the rest, averaged with its matches and tapered."""
    image, valid = sample.images[0], sample.valid[0]
    image = smooth(image, SITE_BLUR * max(size))
    ceiling = np.quantile(np.abs(scatter(image, valid, 8000)), 0.85) or np.inf
    image = np.clip(image, -ceiling, ceiling)
    taper = np.outer(*(np.hanning(side + 2)[1:-1] for side in size)).astype(np.float32)
    known = np.flatnonzero(valid)
    places = np.stack(np.divmod(known[rng.integers(len(known), size=CANDIDATES)], valid.shape[1]), axis=1)
    candidates = cut_patches([image], np.pad(places, ((0, 0), (1, 0))), size)
    candidates = unit_norm((candidates + 1e-4 * rng.standard_normal(candidates.shape, np.float32)) * taper)
    correlation = correlate(image, candidates)
    np.maximum(correlation, 0, out=correlation)
    best = int(np.argmax([np.vdot(match, match) for match in correlation]))
    matches = peaks(correlation[best : best + 1], 0.0, size[0] // 4, size[1] // 4)
    if not len(matches):
        return candidates[best : best + 1]
    matches = matches[np.argsort(-correlation[best][tuple(matches[:, 1:].T)])[: max(4, len(matches) // 4)]]
    return unit_norm(
        cut_patches([image], matches + np.array([0, size[0] // 2, size[1] // 2]), size).mean(axis=0)[None] * taper
    )
