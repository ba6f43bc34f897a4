"""A run as the user asked for it, free of layers so that a thread can carry it out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from napari_rosecdl.detection.progress import ProgressCallback
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.review.recipe import Recipe, Source

if TYPE_CHECKING:
    from napari_rosecdl.detection.result import Result


def _lit(chosen: Any, dataset: Dataset) -> Any:
    """The chosen region, less any overscan that the file names."""
    if (lit := dataset.region) is None:
        return chosen
    return lit if chosen is None else chosen & lit


@dataclass(frozen=True, eq=False)
class Request:
    dataset: Dataset
    recipe: Recipe
    reference: Dataset | None = None

    def on(self, dataset: Dataset) -> Request:
        """The same run on all of another file's data."""
        sources = (Source(path=dataset.path, part=dataset.part),)
        return replace(self, dataset=dataset, recipe=replace(self.recipe, sources=sources))

    def run(self, progress: ProgressCallback) -> Result:
        # These load the solver, which takes time that the interface thread must not spend.
        from napari_rosecdl.detection.lessons.lesson import Subject
        from napari_rosecdl.detection.model import RoseCDL
        from napari_rosecdl.io.saved_model import load_model

        recipe, examples = self.recipe, self.reference or self.dataset
        if recipe.model_path is None:
            model = RoseCDL(**recipe.settings)
            model.fit(examples.data, examples.axes, region=_lit(recipe.learn_region, examples), progress=progress)
        else:
            model = load_model(recipe.model_path)
        region = _lit(recipe.region, self.dataset)
        result = model.detect(self.dataset.data, self.dataset.axes, region=region, progress=progress)
        subject = Subject.of("Y" not in result.axes, model.atoms_.shape[1], model.backbone)
        is_taught = recipe.lesson is not None and recipe.lesson.suits(subject)
        return result.with_lesson(recipe.lesson, progress=progress) if is_taught else result
