"""The endings of the package's own files. Apart from their readers, so that napari can ask at no cost."""

MODEL_SUFFIX = ".rosecdl-model"
REVIEW_SUFFIX = ".rosecdl"
