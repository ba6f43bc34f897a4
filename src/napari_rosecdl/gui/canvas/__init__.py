"""The layers that show a review on napari's canvas."""
