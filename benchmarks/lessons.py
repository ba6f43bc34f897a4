"""What a minute of verdicts gains on cases that nobody has judged.

    python -m benchmarks.lessons FAMILY ... [--backbone NAME]

Each FAMILY is a folder of .npz files with `data`, `axes`, and the masks `truth` and `judged`. A simulated person works
on every other case, and the rest are scored. Then the halves change places.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.scores import average_precision, event_f1
from benchmarks.variants import families_in
from napari_rosecdl import Review, RoseCDLWarning, detect, teach

# Twice over: verdicts on the strongest events that have none, clicks on missed ones, and a press of Learn.
VERDICTS, CLICKS, PRESSES = 15, 5, 2


def _places(review, verdict):
    rows = review.events[review.events["verdict"] == verdict]
    return rows.index, tuple(rows[list(review.run.extent)].to_numpy().T)


def _judge(case, review):
    events, places = _places(review, "unreviewed")
    if len(sure := np.flatnonzero(case["judged"][places])):
        review.judge(events[sure[0]], "accepted" if case["truth"][places][sure[0]] else "rejected")


def _click(case, review, rng):
    labels, count = ndimage.label(case["truth"])
    if missed := sorted(set(range(1, count + 1)) - set(labels[_places(review, "accepted")[1]].tolist())):
        review.add(ndimage.center_of_mass(labels == rng.choice(missed)))


def _lesson(half):
    rng, work = np.random.default_rng(0), [(case, Review(result)) for case, result in half]
    for press in range(PRESSES):
        for turn in range(VERDICTS + CLICKS):
            case, review = work[(press * (VERDICTS + CLICKS) + turn) % len(work)]
            _judge(case, review) if turn < VERDICTS else _click(case, review, rng)
        lesson = teach(review for _, review in work)
        for _, review in work if press + 1 < PRESSES else ():
            review.apply_lesson(lesson)
    return lesson


def _figures(case, result):
    return average_precision(case["truth"][case["judged"]], result.score[case["judged"]]), event_f1(case, result)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("families", nargs="+", type=Path, metavar="FAMILY")
    parser.add_argument("--backbone")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RoseCDLWarning)
    print("| Family | Untaught, AP / F1 | Taught |\n|---|--:|--:|")
    for name, readers in families_in(arguments.families).items():
        cases = [read() for read in readers]
        runs = [(case, detect(case["data"], str(case["axes"]), backbone=arguments.backbone)) for case in cases]
        lessons = _lesson(runs[1::2]), _lesson(runs[::2])
        rows = [
            (*_figures(case, result), *_figures(case, result.with_lesson(lessons[n % 2])))
            for n, (case, result) in enumerate(runs)
        ]
        print("| {} | {:.2f} / {:.2f} | {:.2f} / {:.2f} |".format(name, *np.mean(rows, axis=0)), flush=True)


if __name__ == "__main__":
    main()
