"""Find what is rare in an image or a signal.

The public names load on first use, so that importing the package costs napari nothing.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "RoseCDL": "detection.model",
    "detect": "detection.model",
    "Result": "detection.result",
    "Progress": "detection.progress",
    "sparse_code": "detection.dictionary.sparse_code",
    "recovery_score": "engine.recovery",
    "RoseCDLError": "errors",
    "RoseCDLWarning": "errors",
    "Dataset": "io.dataset",
    "read": "io.reading",
    "Review": "review.review",
    "Recipe": "review.recipe",
    "Source": "review.recipe",
    "teach": "review.teaching",
    "Lesson": "detection.lessons.lesson",
    "export": "io.exporting",
    "save_model": "io.saved_model",
    "load_model": "io.saved_model",
    "save_lesson": "io.saved_lesson",
    "load_lesson": "io.saved_lesson",
    "save_review": "io.saved_review",
    "load_review": "io.saved_review",
    "add_to_viewer": "gui.layers",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
