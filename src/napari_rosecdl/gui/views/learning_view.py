"""The atoms as they are learned, beside the loss."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QListView, QListWidget, QListWidgetItem, QSizePolicy, QWidget

from napari_rosecdl.detection.progress import Progress
from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.pictures import draw
from napari_rosecdl.gui.views.controls import column, label, pixmap, row, tooltip
from napari_rosecdl.gui.views.small_plots import Curve
from napari_rosecdl.review.run import Run

_ATOM_SIDE = 42
_HEIGHT = 2 * (_ATOM_SIDE + 6)
_LOSS_WIDTH = 90


class LearningView(QWidget):
    def __init__(self, show_activations: Callable[[int | None], None]) -> None:
        super().__init__()
        self.title = label()
        self.atoms = QListWidget()
        self.atoms.setViewMode(QListView.ViewMode.IconMode)
        self.atoms.setMovement(QListView.Movement.Static)
        self.atoms.setResizeMode(QListView.ResizeMode.Adjust)
        self.atoms.setIconSize(QSize(_ATOM_SIDE, _ATOM_SIDE))
        self.atoms.setGridSize(QSize(_ATOM_SIDE + 4, _ATOM_SIDE + 4))
        self.atoms.setFixedHeight(_HEIGHT)
        self.atoms.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.atoms.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.atoms.setStyleSheet("QListView { background: transparent; }")
        self.atoms.setToolTip(tooltip("The common patterns. Click one to see where it occurs, and again to see all."))
        self.atoms.itemClicked.connect(self._on_click)
        self._show_activations, self._chosen = show_activations, -1
        self.loss = Curve("unexplained", _LOSS_WIDTH, _HEIGHT)
        self._losses: list[float] = []
        column(self, self.title, row(self.atoms, self.loss, stretch=0))
        self.hide()

    def begin(self) -> None:
        self._losses = []

    def show_progress(self, progress: Progress) -> None:
        if progress.atoms is not None:
            self._losses += [] if progress.loss is None else [progress.loss]
            self._draw("Learning the common patterns", progress.atoms, self._losses)
        elif self._losses:
            self.title.setText("The common patterns")

    def show_run(self, run: Run | None) -> None:
        if run is None:
            self.hide()
        else:
            self._draw(wording.model(run), run.atoms, [] if run.model is None else list(run.model.history_))
            if run.model is not None:
                self.title.setToolTip(tooltip(f"Under Settings, this run's sparsity is {run.model.reg_:.2g}."))

    def _draw(self, title: str, atoms: NDArray[Any], losses: list[float]) -> None:
        self.title.setText(title)
        self.title.setToolTip("")
        self.atoms.clear()
        self._chosen = -1
        for atom in atoms:
            self.atoms.addItem(QListWidgetItem(QIcon(pixmap(draw(atom, _ATOM_SIDE))), ""))
        self.loss.show_values(losses)
        self.show()

    def _on_click(self, item: QListWidgetItem) -> None:
        atom = self.atoms.row(item)
        self._chosen = -1 if atom == self._chosen else atom
        self.atoms.setCurrentRow(self._chosen)
        self._show_activations(None if self._chosen < 0 else atom)
