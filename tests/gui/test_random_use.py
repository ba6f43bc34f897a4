"""Ordinary actions in any order. pytest-qt fails the test at an exception in the window."""

import random

import pytest
import tifffile

N_ACTIONS = 36


class Day:
    """Does what a user does, and notes every verdict that they give."""

    def __init__(self, user, files, seed):
        self.user, self.files, self.dice = user, files, random.Random(seed)
        self.layers, self.workspace = user.viewer.layers.__wrapped__, user.panel.workspace
        self.verdicts, self.deck = {}, []

    @property
    def images(self):
        return [layer for layer in self.layers if layer.source.path]

    def any_layer(self):
        return self.dice.choice(self.dice.choice([self.images, self.layers]) or self.layers)

    def open(self):
        path, plugin = self.dice.choice(self.files), self.dice.choice(["napari", "napari-rosecdl"])
        self.user.viewer.open(path if plugin == "napari" else path.parent, plugin=plugin)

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
            self.verdicts[self.user.review, self.user.review.position(event)] = verdict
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
            self.deck = [self.open, self.open, self.remove, self.rename, self.reorder, self.hide_or_show, self.select]
            self.deck += [
                self.detect,
                self.detect,
                self.start,
                self.cancel,
                self.switch,
                self.switch,
                self.reopen_panel,
            ]
            self.deck += [self.judge] * 4
            self.dice.shuffle(self.deck)
        action = self.deck.pop() if self.images else self.open
        if action in (self.judge, self.switch) and self.workspace.current is None:
            self.detect()
        print(action.__name__, [layer.name for layer in self.layers if layer.visible])
        action()
        self.user.qtbot.wait(10)

    def check(self):
        reviews = [display.review for display in self.workspace.displays]
        for (review, place), verdict in self.verdicts.items():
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


# This day removes a layer just after a repaint, which crashes a napari that has no `CrashGuard`.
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
