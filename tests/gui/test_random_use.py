"""Ordinary actions in any order. pytest-qt fails the test at an exception in the window."""

import random

import pytest
import tifffile
from qtpy.QtCore import Qt

from napari_rosecdl.gui.canvas.owned_layers import is_owned
from napari_rosecdl.io.data_folder import shelf_path
from napari_rosecdl.io.folder_files import Item
from napari_rosecdl.io.folder_job import FolderJob
from napari_rosecdl.io.shelf import Shelf

N_ACTIONS = 36


class Day:
    """Does what a user does, and notes every verdict that they give."""

    def __init__(self, user, files, seed):
        self.user, self.files, self.dice = user, files, random.Random(seed)
        self.layers, self.workspace = user.viewer.layers.__wrapped__, user.panel.workspace
        self.verdicts, self.deck = {}, []

    @property
    def images(self):
        return [layer for layer in self.layers if not is_owned(layer)]

    def any_layer(self):
        return self.dice.choice(self.dice.choice([self.images, self.layers]) or self.layers)

    def open(self):
        self.user.viewer.open(self.dice.choice(self.files), plugin="napari")

    def open_folder(self):
        self.user.viewer.open(self.files[0].parent, plugin="napari-rosecdl")

    def step(self):
        self.user.press(
            "G", modifier=self.dice.choice([Qt.KeyboardModifier.NoModifier, Qt.KeyboardModifier.ShiftModifier])
        )

    def detect_all(self):
        self.user.panel.tabs.setCurrentIndex(0)
        self.user.panel.detect_all()

    def remove(self):
        self.layers.remove(self.any_layer())

    def rename(self):
        self.any_layer().name += "'"

    def reorder(self):
        self.layers.move(self.layers.index(self.any_layer()), self.dice.choice([0, len(self.layers)]))

    def hide_or_show(self):
        self.any_layer().visible ^= True

    def select(self):
        self.layers.selection.active = self.any_layer()

    def start(self):
        self.user.panel.tabs.setCurrentIndex(0)
        self.user.panel.detect()

    def detect(self):
        self.start()
        self.user.settle()

    def cancel(self):
        self.start()
        self.user.panel.status.cancel.click()

    def judge(self):
        self.user.go_to("review")
        if (event := self.user.session.current) is not None:
            key, verdict = self.dice.choice([("k", "accepted"), ("j", "rejected")])
            folder = self.workspace.folder
            owner = folder.item if folder.display is self.workspace.current else self.user.review
            self.verdicts[owner, self.user.review.position(event)] = verdict
            self.user.press(key)

    def switch(self):
        reviews = self.user.panel.reviews.native
        reviews.setCurrentIndex((reviews.currentIndex() + 1) % reviews.count())

    def reopen_panel(self):
        self.user.close_panel()
        self.user.open_panel()

    def act(self):
        if not self.deck:
            # Dealt like cards, so that even a short day has every action.
            self.deck = [self.open, self.open_folder, self.remove, self.rename, self.reorder, self.hide_or_show]
            self.deck += [self.select, self.detect, self.detect_all, self.start, self.cancel, self.reopen_panel]
            self.deck += [self.step, self.switch] * 2 + [self.judge] * 4
            self.dice.shuffle(self.deck)
        action = self.deck.pop() if self.images else self.open
        if action in (self.judge, self.switch) and self.workspace.current is None:
            self.user.settle()
            self.detect()
        print(action.__name__, [layer.name for layer in self.layers if layer.visible])
        action()
        self.user.qtbot.wait(10)

    def filed(self, item):
        """The review of one of the folder's files, as someone who opened the folder would find it."""
        folder, autosave = self.files[0].parent, self.workspace.autosave
        if self.workspace.folder.job is None:
            autosave.save_now()
        job = self.workspace.folder.job or FolderJob(folder, self.files, Shelf(shelf_path(folder)))
        return dict(job.reviews(lambda _: None))[item]

    def check(self):
        reviews = [display.review for display in self.workspace.displays]
        for (review, place), verdict in self.verdicts.items():
            if isinstance(review, Item):
                review = self.filed(review)
            else:
                assert review in reviews
            assert review.events.set_index(["y", "x"])["verdict"][place] == verdict
        assert len(self.layers) - len(self.images) <= 7
        if seen := [image for image in self.images if image.visible]:
            display = self.workspace.display_of(seen[-1])
            events = [] if display is None else sorted(map(tuple, display.review.events[["y", "x"]].to_numpy()))
            # The user may have hidden or deleted the marks themselves.
            assert self.user.marks() in (events, [])
            if self.user.panel.review_page.isVisible():
                assert self.workspace.current is display


@pytest.mark.parametrize("seed", [2])
def test_nothing_raises_no_verdict_is_lost_and_no_mark_is_on_another_image(user, lattices, tmp_path, seed):
    files = [tmp_path / f"{index}.tif" for index in range(2)]
    for file, lattice in zip(files, lattices, strict=False):
        tifffile.imwrite(file, lattice)
    day = Day(user, files, seed)
    for _ in range(N_ACTIONS):
        day.act()
        day.check()
        assert "did not work" not in user.message
    assert day.verdicts
