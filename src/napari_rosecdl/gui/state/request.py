"""A run as the user asked for it, free of layers so that a thread can carry it out."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from napari_rosecdl.detection.progress import ProgressCallback
from napari_rosecdl.io.dataset import Dataset
from napari_rosecdl.io.population import Population, search_with
from napari_rosecdl.io.reading import read
from napari_rosecdl.io.scenes import with_scene
from napari_rosecdl.review.recipe import Recipe, Source

if TYPE_CHECKING:
    from napari_rosecdl.detection.model import RoseCDL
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
    folder: Population | None = None
    """The files of which the data is one."""
    _fitted: list[RoseCDL] = field(default_factory=list)
    """The model of the controls, once there is one. The requests for a folder's other files share it."""

    def on(self, dataset: Dataset) -> Request:
        """The same run on another file's data, within the same region."""
        return replace(self, dataset=dataset, recipe=replace(self.recipe, sources=(Source.of(dataset),)))

    def run(self, progress: ProgressCallback) -> Result:
        # It loads the solver, which takes time that the interface thread must not spend.
        from napari_rosecdl.detection.lessons.lesson import Subject

        recipe, region = self.recipe, _lit(self.recipe.region, self.dataset)
        if self.reference or recipe.controls or recipe.model_path or recipe.learn_region is not recipe.region:
            self._fitted[:] = self._fitted or [self._model_of_controls(progress)]
            result = search_with(self._fitted[0], self.dataset, region, progress)
        else:
            result = (self.folder or Population((), read, recipe.settings)).search(self.dataset, region, progress)
        subject = Subject.of("Y" not in result.axes, result.model.atoms_.shape[1], result.model.backbone)
        is_taught = recipe.lesson is not None and recipe.lesson.suits(subject)
        return result.with_lesson(recipe.lesson, progress=progress) if is_taught else result

    def _model_of_controls(self, progress: ProgressCallback) -> RoseCDL:
        from napari_rosecdl.detection.model import RoseCDL
        from napari_rosecdl.io.saved_model import load_model

        recipe = self.recipe
        if recipe.model_path is not None:
            return load_model(recipe.model_path).set_params(**recipe.settings)
        controls = [read(source.files) for source in recipe.controls] or [self.reference or self.dataset]
        regions = [_lit(recipe.learn_region, dataset) for dataset in controls]
        model = RoseCDL(**with_scene(recipe.settings, *controls))
        return model.fit([x.data for x in controls], [x.axes for x in controls], region=regions, progress=progress)
