"""How alike a run and its reruns are, and whether the confidence tells a good run from a failed one.

    python -m benchmarks.trust [FAMILY ...]

Each FAMILY is a folder of .npz files with `data`, `axes`, and the masks `truth` and `judged`. Without any, the cases
are planted faults. The last lines are of scikit-image's pictures in which no pattern repeats.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from skimage import data as pictures

from benchmarks.scores import event_f1
from benchmarks.variants import families_in, parser_for
from napari_rosecdl import RoseCDLWarning, detect

CROP = 14
GOOD, FAILED = 0.7, 0.3
"""A run's F1 against the labels."""
LOW = 0.5
UNSUITABLE = (
    *("astronaut", "camera", "cat", "cell", "clock", "coffee", "colorwheel"),
    *("horse", "logo", "microaneurysms", "moon", "retina", "rocket", "shepp_logan_phantom"),
)


def agreement(first, second, reach):
    """The F1 between two sets of points, paired one to one within `reach` along each axis."""
    is_near = (np.abs(first[:, None] - second) <= reach).all(axis=2)
    total = len(first) + len(second)
    return 2 * is_near[linear_sum_assignment(is_near, maximize=True)].sum() / total if total else 1.0


def _points(result):
    return result.detections[list(result.axes.replace("C", "").lower())].to_numpy()


def _agreements(result):
    """Two events are the same within an atom. A signal has a direction, so it is not mirrored."""
    data, axes, points = result.data, result.axes, _points(result)
    in_plane = np.array([name in "YX" for name in axes.replace("C", "")])
    reach, start = in_plane * max(result.model.atom_size_), in_plane * CROP
    cropped = data[tuple(slice(CROP * (name in "YX"), None) for name in axes)]
    yield agreement(points, _points(detect(data, axes, random_state=1)), reach)
    yield agreement(points[(points >= start).all(axis=1)], _points(detect(cropped, axes)) + start, reach)
    if "Y" in axes:
        mirrored = _points(detect(np.flip(data, axes.index("X")), axes)).copy()
        mirrored[:, -1] = data.shape[axes.index("X")] - 1 - mirrored[:, -1]
        yield agreement(points, mirrored, reach)


def figures(case):
    result = detect(case["data"], str(case["axes"]))
    return {"F1": event_f1(case, result), "confidence": result.confidence, "agreement": min(_agreements(result))}


def main(words=None):
    families = families_in(parser_for(__doc__).parse_args(words).cases)
    with warnings.catch_warnings(action="ignore", category=RoseCDLWarning):
        runs = pd.DataFrame({"family": name} | figures(make()) for name, cases in families.items() for make in cases)
        passed = [name for name in UNSUITABLE if detect(getattr(pictures, name)()).confidence >= LOW]
    good, failed = (runs["confidence"][chosen].to_numpy() for chosen in (runs["F1"] >= GOOD, runs["F1"] < FAILED))
    print(runs.groupby("family", sort=False).mean().round(2).to_string())
    print(f"\nAgreement with the least alike rerun: {runs['agreement'].mean():.2f}")
    print(f"Cases in which that is under 0.5: {(runs['agreement'] < 0.5).sum()} of {len(runs)}")
    print(f"Good runs: {len(good)}. Failed runs: {len(failed)}")
    if len(good) and len(failed):
        print(f"The confidence puts a good run over a failed one: {(good[:, None] > failed).mean():.0%}")
    print(f"Of {len(UNSUITABLE)} unsuitable pictures, {len(passed)} get no low confidence: {', '.join(passed)}")


if __name__ == "__main__":
    main()
