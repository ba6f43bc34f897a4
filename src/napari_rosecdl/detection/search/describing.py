"""Whether look-alikes are sought, among which images, and in whose eyes: a network's, or those of small atoms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from napari_rosecdl.detection.arrays.scatter import spread_order
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.sample import varies
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.fitting import coder_for, suited
from napari_rosecdl.detection.dictionary.settings import Settings
from napari_rosecdl.detection.domains import DOMAINS
from napari_rosecdl.detection.features import small_atoms
from napari_rosecdl.detection.features.descriptors import TOKEN_STEPS, Describer, picture
from napari_rosecdl.detection.features.network import dino, resnet
from napari_rosecdl.detection.features.network.checkpoint import Checkpoint
from napari_rosecdl.detection.features.network.choice import AUTO, named
from napari_rosecdl.detection.features.network.download import fetch_default
from napari_rosecdl.detection.normal.normal import Normal
from napari_rosecdl.detection.normal.threshold import Reach
from napari_rosecdl.detection.progress import Progress, ProgressCallback, silent
from napari_rosecdl.detection.search.learning import Compared, compare, learn_normal
from napari_rosecdl.detection.search.survey import CALIBRATION_TILES, Survey, take_survey
from napari_rosecdl.errors import RoseCDLError

MOST_IMAGES, MOST_PIXELS = 16, 12_000_000
"""Of those that are surveyed, which are all held at once."""
NO_NETWORK = "The run went on without its network, on features learned from the data, which find less. {}"
ONE_NETWORK = "The controls were described without the second network, so fewer faults are found. {}"
OTHER_NETWORK = (
    "The model's controls were described with {}, which this run lacks, so the image is compared with itself. "
    "Use the backbone that the model was fitted with, or fit it again."
)


class Comparison(NamedTuple):
    """What a search has made of its look-alikes."""

    normal: Normal | None
    compared: Compared | None = None
    controls: Reach | None = None
    notes: tuple[str, ...] = ()


def _lack_of(network: Checkpoint, progress: ProgressCallback) -> str:
    """Why a default network cannot be had, or nothing."""
    try:
        fetch_default(network, progress)
    except RoseCDLError as error:
        return str(error)
    return ""


def choose_describer(
    surveys: Sequence[Survey],
    backbone: str | None,
    progress: ProgressCallback,
    *,
    small: int = 512 * 512,
    n_tokens: int = 1300,
) -> tuple[Describer, tuple[str, ...]]:
    """With a note, if it is not the one that was wanted. An image of up to `small` pixels can bear to be enlarged.

    Several controls get a second network, which knows a thing again in another image. Within one image it adds nothing.
    """
    are_explained = np.mean([survey.is_explained for survey in surveys]) > 0.5
    pixels = np.median([np.prod(survey.planes.shape) for survey in surveys])
    zoom, lack = 1 + bool(pixels <= small and not are_explained), ""
    if backbone != AUTO or are_explained or (lack := _lack_of(resnet.CHECKPOINT, progress)):
        pictures = [picture(survey.context, view, zoom) for survey in surveys for view in survey.views]
        describer = Describer(named(backbone), small_atoms.learn_atoms(pictures), zoom)
        return describer, (NO_NETWORK.format(lack),) if lack else ()
    if len(surveys) == 1 or (lack := _lack_of(dino.CHECKPOINT, progress)):
        return Describer(resnet.CHECKPOINT.name, None, zoom), (ONE_NETWORK.format(lack),) if lack else ()
    step = int(np.clip(round((pixels / n_tokens) ** 0.5), min(TOKEN_STEPS), max(TOKEN_STEPS)))
    return Describer(resnet.CHECKPOINT.name, None, zoom, step), ()


def _missing_network(describer: Describer, backbone: str | None, progress: ProgressCallback) -> str | None:
    """What the controls were described with, if this run lacks it."""
    if describer.atoms is not None:
        return None if describer.network == named(backbone) else describer.network or "no network"
    return next((x.name for x in describer.checkpoints if backbone != AUTO or _lack_of(x, progress)), None)


def with_look_alikes(
    survey: Survey, normal: Normal | None, backbone: str | None, progress: ProgressCallback, idle: Callable[[], object]
) -> Comparison:
    """Among the controls if there are any, and otherwise in the image itself."""
    notes: tuple[str, ...] = ()
    if normal is not None and normal.sample_checksum != survey.checksum:
        if not (missing := _missing_network(normal.ordinary.describer, backbone, progress)):
            return Comparison(normal, compare(survey, normal, idle), normal.reach)
        notes = (OTHER_NETWORK.format(missing),)
    if not DOMAINS[survey.planes.ndim].has_look_alikes or (
        named(backbone) is None and (survey.scene.is_sky or survey.is_explained)
    ):
        return Comparison(normal, notes=notes)
    describer, lack = choose_describer([survey], backbone, progress)
    own, (compared,) = learn_normal([survey], describer, idle, are_controls=False)
    return Comparison(normal or own, compared, None, notes + lack)


def normal_of(
    sources: Sequence[Planes],
    dictionary: Dictionary,
    settings: Settings,
    backbone: str | None,
    progress: ProgressCallback,
) -> tuple[Normal | None, tuple[str, ...]]:
    """Of the images that `fit` was given, with any notes. None for a sky, whose stars are the measure of each frame."""

    def idle(_: float = 0) -> None:
        progress(Progress("encoding", 0.0))

    share = min(CALIBRATION_TILES / min(len(sources), MOST_IMAGES), 1)
    surveys: list[Survey] = []
    for planes in (sources[n] for n in spread_order(len(sources))):
        if len(surveys) == MOST_IMAGES or sum(view.valid.size for x in surveys for view in x.views) > MOST_PIXELS:
            break
        if np.greater_equal(planes.shape, dictionary.size).all() and varies(planes):
            coder = coder_for(suited(dictionary, planes, settings), planes, None, settings, silent)
            surveys.append(take_survey(planes, coder, named(backbone), settings.scene, idle, share))
    if not surveys or np.mean([found.scene.is_sky for found in surveys]) > 0.5:
        return None, ()
    describer, notes = choose_describer(surveys, backbone, progress)
    return learn_normal(surveys, describer, idle, are_controls=True)[0], notes
