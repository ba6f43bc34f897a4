"""What each step of a review costs with 10,000 events, as a share of the detection: python benchmarks/review.py"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import napari_rosecdl as rosecdl
from napari_rosecdl import samples

N_EVENTS, SIDE = 10_000, 2800


def seconds(step: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        step()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def crowded_review() -> tuple[rosecdl.Review, float]:
    """Of a sky with `N_EVENTS` hits, half of them judged. Also gives the seconds that its detection took."""
    rng, sky = np.random.default_rng(0), samples.stars(SIDE)
    rosecdl.detect(sky[:400, :400])
    n_hits = round(1.2 * N_EVENTS)
    sky[*rng.integers(SIDE, size=(2, n_hits))] += rng.uniform(20, 200, n_hits) * np.abs(np.diff(sky)).mean()
    start = time.perf_counter()
    result = rosecdl.detect(sky)
    detection = time.perf_counter() - start

    review = rosecdl.Review(result)
    review.threshold = review.scores[N_EVENTS - 1]
    review.judge(review.events.index[::2], "accepted")
    return review, detection


def main(folder: Path) -> None:
    review, detection = crowded_review()
    result = review.result
    print(f"{len(review.events)} events of {len(review.scores)} candidates; detection took {detection:.1f} s")

    def slide() -> object:
        review.threshold += 1e-6
        return review.events

    quick = {
        "threshold and table": slide,
        "verdict and undo": lambda: (review.judge(1, "rejected"), review.undo()),
        "add and undo": lambda: (review.add((3, 3)), review.undo()),
        "counts": review.counts,
    }
    slow = {
        "take over a run": lambda: review.take_over(result),
        "script": review.script,
        "save": lambda: rosecdl.save_review(review, folder / "a.rosecdl"),
        "load": lambda: rosecdl.load_review(folder / "a.rosecdl"),
    }
    for suffix in (".csv", ".reg", ".zip", ".tif", ".html"):
        slow[f"export {suffix}"] = lambda suffix=suffix: rosecdl.export(review, folder / f"a{suffix}")
    for steps, repeats in ((quick, 9), (slow, 1)):
        for name, step in steps.items():
            taken = seconds(step, repeats)
            print(f"{name:22}{1000 * taken:9.0f} ms{taken / detection:9.2%} of the detection")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
