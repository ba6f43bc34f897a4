"""What each step of a review costs with 10,000 events, as a share of the detection: python benchmarks/review.py"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import napari_rosecdl as rosecdl
from napari_rosecdl import samples

N_EVENTS = 10_000


def seconds(step: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        step()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def main(folder: Path) -> None:
    # With an atom too few, one common letter is flagged, which gives many events in little data.
    model = rosecdl.RoseCDL(n_atoms=3, atom_size=25).fit(samples.letters(n_rare=0))
    page = samples.letters(2000)
    data = np.stack([page] * 8)
    model.detect(page[:400, :400])
    start = time.perf_counter()
    result = model.detect(data, "TYX")
    detection = time.perf_counter() - start

    review = rosecdl.Review(result)
    review.threshold = threshold = review.scores[min(N_EVENTS, len(review.scores)) - 1]
    review.judge(review.events.index[::2], "accepted")
    print(f"{len(review.events)} events of {len(review.scores)} candidates; detection took {detection:.1f} s")

    def slide() -> object:
        review.threshold += 1e-6
        return review.events

    quick = {
        "threshold and table": slide,
        "verdict and undo": lambda: (review.judge(1, "rejected"), review.undo()),
        "add and undo": lambda: (review.add((0, 3, 3)), review.undo()),
        "counts": review.counts,
    }
    slow = {
        "take over a run": lambda: review.take_over(result.with_threshold(threshold)),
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
