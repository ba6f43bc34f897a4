"""The endings of the package's own files. Apart from their readers, so that napari can ask at no cost."""

MODEL_SUFFIX = ".rosecdl-model"
LESSON_SUFFIX = ".rosecdl-lesson"
REVIEW_SUFFIX = ".rosecdl"
