"""What is normal in the images that `fit` was given."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from napari_rosecdl.detection.arrays.scatter import spread_order
from napari_rosecdl.detection.data.planes import Planes
from napari_rosecdl.detection.data.sample import varies
from napari_rosecdl.detection.dictionary.atoms import Dictionary
from napari_rosecdl.detection.dictionary.fitting import coder_for, suited
from napari_rosecdl.detection.dictionary.settings import Settings
from napari_rosecdl.detection.features.network.choice import named
from napari_rosecdl.detection.normal.normal import Normal
from napari_rosecdl.detection.progress import Progress, ProgressCallback, silent
from napari_rosecdl.detection.search.describing import choose_describer
from napari_rosecdl.detection.search.learning import learn_normal
from napari_rosecdl.detection.search.survey import CALIBRATION_TILES, Survey, survey

MOST_IMAGES, MOST_PIXELS = 16, 12_000_000
"""Of those that are surveyed, which are all held at once."""


def normal_of(
    sources: Sequence[Planes],
    dictionary: Dictionary,
    settings: Settings,
    backbone: str | None,
    progress: ProgressCallback,
) -> tuple[Normal | None, tuple[str, ...]]:
    """With any notes. None for a sky, whose stars are the measure of each frame."""

    def idle(_: float = 0) -> None:
        progress(Progress("encoding", 0.0))

    share = min(CALIBRATION_TILES / min(len(sources), MOST_IMAGES), 1)
    surveys: list[Survey] = []
    for planes in (sources[n] for n in spread_order(len(sources))):
        if len(surveys) == MOST_IMAGES or sum(view.valid.size for x in surveys for view in x.views) > MOST_PIXELS:
            break
        if np.greater_equal(planes.shape, dictionary.size).all() and varies(planes):
            coder = coder_for(suited(dictionary, planes, settings), planes, None, settings, silent)
            surveys.append(survey(planes, coder, named(backbone), settings.scene, idle, share))
    if not surveys or np.mean([found.scene.is_sky for found in surveys]) > 0.5:
        return None, ()
    describer, notes = choose_describer(surveys, backbone, progress)
    return learn_normal(surveys, describer, idle, are_controls=True)[0], notes
