"""How well the residual pass sorts cells into the kinds that a person would.

    python -m benchmarks.kinds [FAMILY ...] [--backbone none]

Each FAMILY is a folder of .npz files with `data`, `axes` and `kinds`: a label image with one number for each kind,
and 0 where it is not known. Synthetic nuclei need no files.

Agreement is the share of all pairs of events that the patterns and the kinds treat alike, as together or as apart
(Rand's index). An event of no pattern is apart from all others. Beside it stands what one pattern for all would get.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from sklearn.metrics import rand_score

from napari_rosecdl import RoseCDLWarning, detect, samples


def nuclei(seed):
    """Five each with foci, with lobes, and condensed."""
    scene = samples.cells_scene(seed=seed, n_rare=15)
    (y, x), kinds = np.indices(scene.data.shape), np.zeros(scene.data.shape, np.uint8)
    for (row, column), kind in zip(scene.positions, np.unique(scene.kinds, return_inverse=True)[1], strict=True):
        kinds[np.hypot(y - row, x - column) < 15] = kind + 1
    return {"data": scene.data, "axes": "YX", "kinds": kinds}


def figures(case, **settings):
    """The number of events of a known kind, their agreement, and that of one pattern."""
    axes = str(case["axes"])
    events = detect(case["data"], axes, **settings).residual_pass().detections
    kinds = case["kinds"][*events[list(axes.replace("C", "").lower())].to_numpy().T]
    patterns, kinds = np.where(events["pattern"] < 0, -1 - events.index, events["pattern"])[kinds > 0], kinds[kinds > 0]
    return len(kinds), rand_score(kinds, patterns), rand_score(kinds, 0 * kinds)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path, metavar="FAMILY")
    parser.add_argument("--backbone", default="auto")
    options = parser.parse_args(arguments)
    families = {folder.name: map(np.load, sorted(folder.glob("*.npz"))) for folder in options.folders}
    print("| Family | Cases | Events | Agreement | With one pattern |\n|---|--:|--:|--:|--:|")
    for name, cases in ({"synthetic nuclei": map(nuclei, range(3, 8))} | families).items():
        rows = np.array([figures(x, backbone=None if options.backbone == "none" else options.backbone) for x in cases])
        print(
            "| {} | {} | {:.0f} | {:.2f} | {:.2f} |".format(name, len(rows), rows[:, 0].sum(), *rows.mean(axis=0)[1:])
        )


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=RoseCDLWarning):
        main()
