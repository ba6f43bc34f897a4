"""The atoms that learning starts from, and so their size and their number."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.box import NO_EDGES, Size, as_size
from napari_rosecdl.detection.arrays.filters import blur, smooth
from napari_rosecdl.detection.arrays.patches import cut_patches
from napari_rosecdl.detection.arrays.scatter import scatter
from napari_rosecdl.detection.data.noise import noise_level
from napari_rosecdl.detection.data.sample import QUICK_PIXELS, Sample, Sampler, spreads
from napari_rosecdl.detection.dictionary import objects
from napari_rosecdl.detection.dictionary.angles import alike_planes
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.blemishes import Optics, without_blemishes
from napari_rosecdl.detection.dictionary.cells import cell_kinds, halved
from napari_rosecdl.detection.dictionary.encoding import Encoder
from napari_rosecdl.detection.dictionary.regularisation import automatic_lambda
from napari_rosecdl.detection.dictionary.settings import Settings, check_dictionary
from napari_rosecdl.detection.dictionary.spectrum import FULL_ORDER, PIXEL_BLUR, Texture, texture
from napari_rosecdl.detection.outlines.outlining import bare_ground, outliner_for
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.engine.correlation import correlate
from napari_rosecdl.engine.kernel import Floats
from napari_rosecdl.engine.peaks import peaks
from napari_rosecdl.engine.recovery import unit_norm

SITE_BLUR = 1 / 30
"""In atoms: calms the noise and keeps the sites."""
REGULAR = 0.4
"""The regularity from which data is a lattice."""
RARE_SHARE = 0.16
"""The least used atoms are rare if they make up at most this share together."""


class Patterns(NamedTuple):
    """What the data is made of, before there are atoms. The last four fields are as in `Dictionary`."""

    sample: Sample
    """As `normalised` gives it."""
    kinds: list[objects.Kind]
    """Empty where the patterns overlap."""
    size: Size
    """Of the atoms that suit them."""
    reach: Size
    """Of the largest thing that was seen, which another look must have room for."""
    repeats: bool = True
    period: int = 0
    order: float = 0.0
    cell_mix: Floats | None = None


FindPatterns = Callable[[Sampler, Optics | None, Settings, ProgressCallback], Patterns]


def normalised(raw: Sample, block: Size) -> Sample:
    """Without its background, and with each channel at a spread of 1."""
    sample = raw.flattened(block)
    return sample.rescaled(spreads(sample.values()))


def image_patterns(sampler: Sampler, optics: Optics | None, settings: Settings, progress: ProgressCallback) -> Patterns:
    """A texture is learned from planes at one angle, or its atom would be a blur. Objects have no angle in common."""
    planes, *others = sampler.sources
    if not optics and not others and (alike := alike_planes(planes)):
        found = find_patterns(
            _propose, Sampler([planes.cut(planes.whole(plane)) for plane in alike]), None, settings, progress
        )
        if not found.kinds:
            return _as_cells(found, sampler, settings)
    found = find_patterns(_propose, sampler, optics, settings, progress)
    return found if found.kinds else _as_cells(found, sampler, settings)


def _as_cells(
    found: Patterns, sampler: Sampler, settings: Settings, *, share: float = 0.8, least: int = 20
) -> Patterns:
    """What passed for a texture is packed cells if at `least` so many compact objects hold this `share` of it."""
    if settings.atom_size or found.order > FULL_ORDER / 2:
        return found
    tuning = sampler.tuning
    raw = without_blemishes(sampler.draw(tuning.crop_for(tuning.square(tuning.first_atom))), None)
    if (outliner := outliner_for(halved(raw.first(QUICK_PIXELS)), share=share, least=least)) is None:
        return found
    block = tuning.background_block(tuning.square(round(2 * np.sqrt(outliner.area))))
    sample = raw.flattened(block, partial(bare_ground, outliner.mix))
    if not (kinds := cell_kinds(sample.first(QUICK_PIXELS), outliner)):
        return found
    factors, size = spreads(sample.values()), clipped_size(objects.size_for(kinds), raw)
    kinds = [kind._replace(canvas=(kind.canvas / factors[:, None, None]).astype(np.float32)) for kind in kinds]
    return Patterns(sample.rescaled(factors), kinds, size, size, cell_mix=(outliner.mix * factors).astype(np.float32))


def find_patterns(
    propose: Callable[[Sample], Patterns],
    sampler: Sampler,
    optics: Optics | None,
    settings: Settings,
    progress: ProgressCallback,
) -> Patterns:
    """Small crops cut large patterns, and a close background eats them, so it may look again at larger scales."""
    tuning = sampler.tuning
    view, crop = settings.atom_size or tuning.square(tuning.first_atom), tuning.crop_for
    raw = without_blemishes(sampler.draw(crop(view)), optics)
    for _ in range(4):
        found = _with_star(propose(normalised(raw, tuning.background_block(view))), optics)
        progress(Progress("preparing", 0.5))
        size, reach = settings.atom_size or clipped_size(found.size, raw), clipped_size(found.reach, raw)
        if settings.atom_size or max(reach) <= 1.3 * max(view):
            break
        if crop(reach) != crop(view):
            raw = without_blemishes(sampler.draw(crop(reach)), optics)
        view = reach
    sample = found.sample if 0.6 < max(size) / max(view) < 1.3 else normalised(raw, tuning.background_block(size))
    return found._replace(sample=sample, size=size)


def seed(patterns: Patterns, settings: Settings, rng: np.random.Generator) -> tuple[Dictionary, Sample]:
    """The dictionary that learning starts from, and the sample to learn it on."""
    sample, kinds, size, _, repeats, period, order, cell_mix = patterns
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
    seeded = Dictionary(atoms, sample.units.scale, bool(kinds), settings.reg or 0.0, sample.tuning)
    return replace(seeded, repeats=repeats, period=period, order=order, cell_mix=cell_mix), sample


def _propose(sample: Sample, *, crystal: float = 0.8) -> Patterns:
    """Lines of text reach a regularity of 0.5 and are still made of objects, but from `crystal` the arrangement is
    itself the pattern."""
    quick = sample.first(QUICK_PIXELS)
    found = texture(quick, max(256, min(quick.least_shape) // 2))
    overlapping = _image_texture(sample, found)
    return overlapping if found.regularity >= crystal else objects_or(overlapping, found)


def objects_or(overlapping: Patterns, found: Texture, *, many: float = 4.5, few: float = 20) -> Patterns:
    """Separate objects, if the sample is made of them. They are sought if some pixels stand out from the median one,
    or most hold nothing but noise.

    The top 5 % must stand out by the factor `many`, where Gaussian values reach 2.9. Or the top 0.3 % must by `few`,
    where they reach 4.4.
    """
    sample = overlapping.sample
    noise = noise_level(quick := sample.first(QUICK_PIXELS))
    typical, strong, strongest = np.quantile(quick.magnitudes(PIXEL_BLUR), [0.5, 0.95, 0.997])
    # With nothing but noise between the objects, the median pixel has 0.3 to 0.4 of its level.
    is_blank = typical < 0.45 * noise * len(sample.images[0]) ** 0.5 and found.regularity <= REGULAR
    if not (is_blank or strong > many * typical or strongest > few * typical):
        return overlapping
    kinds, extent = objects.find_kinds(sample, noise)
    if sum(kind.members for kind in kinds) < sample.tuning.handful:
        return overlapping._replace(reach=max(overlapping.reach, extent, key=max))
    size = objects.size_for(kinds := objects.distinct(kinds))
    return Patterns(sample, kinds, size, max(size, extent, key=max))


def _image_texture(
    sample: Sample, found: Texture, *, largest: int = 160, periods: float = 4.7, least: int = 32
) -> Patterns:
    """With rising regularity, the atom's size passes from a texture's to a lattice's.

    A texture's spans a little more than its grain, up to `largest` pixels, since power may only grow with size. A
    lattice's spans so many `periods`, and is then too rigid to bend around a defect. Under `least` pixels it would
    average too little of a fine weave's own unevenness.
    """
    sides = min(1.2 * found.grain, largest), max(periods * found.period, least)
    side = round(float(np.exp(np.interp(found.regularity, (0.35, 0.45), np.log(sides)))))
    # An atom that the data holds only a few times over would learn one place by heart.
    side = min(side, min(sample.least_shape) // 4)
    repeats = found.has_scale or found.regularity > max(REGULAR, found.by_chance)
    return Patterns(sample, [], (side, side), (side, side), repeats, order=found.order)


def _with_star(found: Patterns, optics: Optics | None, *, widths: float = 3.5, most_widths: float = 8) -> Patterns:
    """A nebula or a giant's spikes can hide the stars from the search for objects. Their measured width stands in.

    A star's atom spans so many `widths`, each with a pixel added. An object of more than `most_widths` is no star.
    """
    if optics is None or (found.kinds and max(found.reach) <= most_widths * (optics.width + 1)):
        return found
    side = round(widths * (optics.width + 1)) | 1
    star = np.tile(optics.draw_star(side), (len(found.sample.images[0]), 1, 1))
    kind = objects.Kind(star, np.zeros(2, int), np.full(2, side), 1)
    return Patterns(found.sample, [kind], (side, side), (side, side))


def clipped_size(size: Size, sample: Sample) -> Size:
    """Within the limits of an atom, and half of a crop."""
    tuning = sample.tuning
    largest = np.minimum(np.floor_divide(sample.least_shape, 2), tuning.largest_atom)
    return as_size(np.clip(size, tuning.least_atom, largest)[-tuning.ndim :].tolist())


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
    """Clip what is over twice as bright or dark as any site. In a faint lattice it would become the atom."""
    coarse = replace(sample, images=[blur(image, SITE_BLUR * max(size)) for image in sample.images])
    ceiling = 2 * np.quantile(np.abs(coarse.values()), 0.9, axis=1)[:, None, None].astype(np.float32)
    pairs = zip(sample.images, coarse.images, strict=True)
    return replace(sample, images=[image - low + np.clip(low, -ceiling, ceiling) for image, low in pairs])


def _unexplained(encoder: Encoder, sample: Sample) -> Sample:
    pairs = zip(sample.images, sample.valid, strict=True)
    return replace(sample, images=[(x - encoder.reconstruct(encoder.encode(x, ok), ok.shape)) * ok for x, ok in pairs])


def _typical_patch(sample: Sample, size: Size, rng: np.random.Generator, *, count: int = 8) -> Floats:
    """Of `count` random patches, the one that best matches the rest, averaged with its matches and tapered."""
    image, valid = sample.images[0], sample.valid[0]
    image = smooth(image, SITE_BLUR * max(size))
    ceiling = np.quantile(np.abs(scatter(image, valid, 8000)), 0.85) or np.inf
    image = np.clip(image, -ceiling, ceiling)
    taper = np.outer(*(np.hanning(side + 2)[1:-1] for side in size)).astype(np.float32)
    known = np.flatnonzero(valid)
    places = np.stack(np.divmod(known[rng.integers(len(known), size=count)], valid.shape[1]), axis=1)
    candidates = cut_patches([image], np.pad(places, ((0, 0), (1, 0))), size)
    candidates = unit_norm((candidates + 1e-4 * rng.standard_normal(candidates.shape, np.float32)) * taper)
    correlation = correlate(image, candidates)
    np.maximum(correlation, 0, out=correlation)
    best = int(np.argmax([np.vdot(match, match) for match in correlation]))
    matches = peaks(correlation[best : best + 1], 0.0, size[0] // 4, size[1] // 4)
    if not len(matches):
        return candidates[best : best + 1]
    matches = matches[np.argsort(-correlation[best][tuple(matches[:, 1:].T)])[: max(4, len(matches) // 4)]]
    patches = cut_patches([image], matches + np.array([0, size[0] // 2, size[1] // 2]), size)
    return unit_norm(patches.mean(axis=0, keepdims=True) * taper)
