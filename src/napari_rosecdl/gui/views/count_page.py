"""The third step: count the cells, and see what share of them is rare in each field."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from napari.layers import Labels
from qtpy.QtCore import Qt
from qtpy.QtGui import QShowEvent
from qtpy.QtWidgets import QCheckBox, QWidget

from napari_rosecdl.detection.regions.tracks import linked_axes
from napari_rosecdl.gui.canvas.owned_layers import is_owned
from napari_rosecdl.gui.count_tasks import CountTasks, LabelFiles
from napari_rosecdl.gui.state import wording
from napari_rosecdl.gui.state.session import Session
from napari_rosecdl.gui.tasks import Tasks
from napari_rosecdl.gui.views import dialogs
from napari_rosecdl.gui.views.controls import (
    Backstage,
    Command,
    button,
    column,
    label,
    row,
    scrolling,
    set_main,
    tooltip,
)
from napari_rosecdl.gui.views.forms import Form, choice, set_choices
from napari_rosecdl.gui.views.plate_view import PlateView
from napari_rosecdl.gui.views.table_view import TableView
from napari_rosecdl.gui.workspace import Workspace
from napari_rosecdl.review.events import ACCEPTED, REJECTED, stack_columns

if TYPE_CHECKING:
    import pandas as pd

_FOUND = "Find them for me"
_BEFORE = "Count outlines the cells or other objects, measures them, and says what share of them is rare."
_RATES = {
    "objects": ("Objects", ","),
    "rare_objects": ("Rare", ","),
    "share": ("Share", ".1%"),
    "events": ("Events", ","),
}
_OBJECTS = {"label": ("Label", "d"), "score": ("Score", ".1f"), "reason": ("Why it is rare", "")}
_TRACKS = {f"{axis}_{end}": (f"{axis} {end}", "d") for axis in "tz" for end in ("start", "stop")}
_TRACKS |= {"score": ("Score", ".1f"), "size": ("Size", ","), "verdict": ("Verdict", "")}


class CountPage(Backstage):
    def __init__(self, workspace: Workspace, tasks: Tasks, count_tasks: CountTasks) -> None:
        super().__init__()
        self._workspace, self._tasks, self._count_tasks = workspace, tasks, count_tasks
        self.source = choice(
            "Objects",
            "Have them found, or choose your own, such as cellpose's: a Labels layer, or a folder's label files.",
        )
        self._job_offered: object = None
        count = Command("Count", _BEFORE, self._count)
        count_all = Command(
            "Count in all files", "The rates of every file that has been searched.", count_tasks.count_all
        )
        self.count, self.count_all = count.native, count_all.native
        self.named = {"objects_from": self.source, "count": count, "count_all": count_all}
        self.headline = label(_BEFORE)
        self.by_score = QCheckBox("Colour by score")
        self.by_score.setToolTip(tooltip("Fill each object, from dark at 0 to yellow at twice the threshold."))
        self.by_score.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.by_score.toggled.connect(self._colour)
        self.objects = TableView("reason", lines=2)
        self.planes, self.tracks, self.files = map(TableView, ("share", "verdict", "file"))
        self.plate, self._plate_title = PlateView(), label()
        self.accept, self.reject = (
            button(f"{verb} track", f"{verb} all the events of the chosen track.", partial(self._judge, verdict))
            for verb, verdict in (("Accept", ACCEPTED), ("Reject", REJECTED))
        )
        self.exports = {
            table: button(
                f"{title}…", f"A CSV table with one row for each {what}.", partial(self._export, table, title)
            )
            for table, title, what in (
                ("objects", "Objects", "object, with its measurements"),
                ("planes", "Rates", "plane, with its share of rare objects"),
                ("tracks", "Tracks", "rare thing, followed through time or depth"),
            )
        }
        self.export_all = button("Rates of all…", "A CSV table with one row for each field.", self._export_all)
        self._of_tracks, self._of_image, self._of_folder = QWidget(), QWidget(), QWidget()
        self._tracks_title, self._folder_title = label(bold=True), label(bold=True)
        column(self._of_tracks, self._tracks_title, self.tracks, row(self.accept, self.reject))
        column(self._of_image, self.by_score, self._of_tracks, self.objects, self.planes, row(*self.exports.values()))
        column(self._of_folder, self._folder_title, self.files, self.plate, self._plate_title, self.export_all)
        self._commands = QWidget()
        column(self._commands, Form(self.source), row(self.count_all, self.count))
        column(self.content, scrolling(self._commands, self.headline, self._of_image, self._of_folder))
        self.source.changed.connect(self.refresh)
        self.objects.chosen.connect(self._look_at)
        self.tracks.chosen.connect(self._look_at)
        self.planes.chosen.connect(self._show_plane)
        self.files.chosen.connect(count_tasks.go_to)
        self.plate.chosen.connect(lambda well: count_tasks.go_to(self.files.rows.query("well == @well").iloc[0]))
        tasks.started.connect(self.refresh)
        tasks.ended.connect(self.refresh)

    @property
    def _session(self) -> Session | None:
        return None if self._workspace.current is None else self._workspace.current.session

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self.refresh()

    def refresh(self) -> None:
        if (display := self._workspace.current) is None or not self.isVisible():
            return
        session, in_folder = display.session, display is self._workspace.folder.display
        layers = [x for x in self._workspace.viewer.layers if isinstance(x, Labels) and not is_owned(x)]
        own = [(f"Labels: {layer.name}", layer) for layer in layers if layer not in display.selection.layers]
        job = self._workspace.folder.job if in_folder else None
        files = [(f"Label files: …{ending}", LabelFiles(ending)) for ending in (job.files.label_endings if job else ())]
        set_choices(self.source, [*files, (_FOUND, _FOUND), *own])
        if files and job is not self._job_offered:
            # Whoever keeps labels beside the images means them to be counted.
            with self.source.changed.blocked():
                self._job_offered, self.source.value = job, files[0][1]
        self._count_tasks.label_files = self.source.value if isinstance(self.source.value, LabelFiles) else None
        self._commands.setEnabled(not self._tasks.busy and not session.is_signal)
        self.count_all.setVisible(in_folder)
        set_main(self.count, session.counted is None and not in_folder)
        set_main(self.count_all, self._count_tasks.summary is None)
        for widget in (*self.exports.values(), self.export_all):
            widget.setEnabled(not self._tasks.busy)
        self._show_image(session)
        self._show_folder(self._count_tasks.summary if in_folder else None)

    def _show_image(self, session: Session) -> None:
        self._of_image.setVisible(session.counted is not None)
        if session.counted is None:
            self.headline.setText(
                "A signal has no objects. Its events are counted under Export." if session.is_signal else _BEFORE
            )
            return
        (objects, planes, tracks), axes = session.counted.rates, session.review.run.axes
        self.headline.setText(wording.rates(planes))
        self.by_score.setVisible(session.counted.labels is not None)
        self.by_score.setChecked(session.colours_by_score)
        self.objects.show_table(objects[objects["rare"]].sort_values("score", ascending=False), _OBJECTS)
        stack = {axis: (axis, "d") for axis in stack_columns(axes)}
        self.planes.show_table(planes if len(planes) > 1 else planes[:0], stack | _RATES)
        self._of_tracks.setVisible(bool(linked_axes(axes)) and len(tracks) > 0)
        self.exports["tracks"].setVisible(bool(linked_axes(axes)))
        self._tracks_title.setText(wording.count(int((tracks["verdict"] != REJECTED).sum()), "track"))
        self.tracks.show_table(tracks, _TRACKS)

    def _show_folder(self, summary: pd.DataFrame | None) -> None:
        self._of_folder.setVisible(summary is not None)
        self.headline.setVisible(summary is None or not self._of_image.isHidden())
        if summary is not None:
            self._folder_title.setText(f"The whole folder: {wording.rates(summary)}")
            shown = {"file": ("File", ""), "well": ("Well", "")} if "part" in summary else {"file": ("File", "")}
            self.files.show_table(summary, shown | _RATES)
            for widget in (self.plate, self._plate_title):
                widget.setVisible("well" in summary)
            if "well" in summary:
                self.plate.show_rates(summary)
                self._plate_title.setText(f"From dark at 0 to yellow at {self.plate.highest:.1%} rare.")

    def _count(self) -> None:
        if (display := self._workspace.current) is not None:
            self._count_tasks.count(display, None if self.source.value == _FOUND else self.source.value)

    def _colour(self, by_score: bool) -> None:
        if (session := self._session) is not None and session.colours_by_score != by_score:
            session.colours_by_score = by_score
            session.show_counts(session.counted)

    def _look_at(self, chosen: pd.Series) -> None:
        if (display := self._workspace.current) is not None:
            side = chosen["axis_major_length"] if "area" in chosen else max(display.review.run.atom_size)
            display.placement().look_at([round(chosen[axis]) for axis in display.review.run.extent], side)

    def _show_plane(self, chosen: pd.Series) -> None:
        if (display := self._workspace.current) is not None:
            display.placement().show_plane([int(chosen.get(axis, 0)) for axis in display.review.run.extent])

    def _judge(self, verdict: str) -> None:
        if (session := self._session) is None or session.counted is None:
            return
        if self.tracks.selected is None:
            self._tasks.ended.emit("Choose a track in the table first.", True)
        # After any other change, the same number may be another track.
        elif session.counted.moment == session.review.moment:
            session.review.judge_track(self.tracks.selected, verdict)

    def _export(self, table: str, title: str) -> None:
        if (display := self._workspace.current) is not None:
            stem = f"{display.selection.layer.name} {title.lower()}"
            if path := dialogs.file_to_save(self, title, stem, ".csv"):
                self._count_tasks.export(display.review, table, path)

    def _export_all(self) -> None:
        job = self._workspace.folder.job
        if job and (path := dialogs.file_to_save(self, "Rates", f"{job.folder.name} rates", ".csv")):
            self._count_tasks.count_all(path)
