"""What each cue and rule earns: detection quality with one of them taken out at a time.

    python benchmarks/ablation.py [CASES] [--only NAME ...]

CASES/FAMILY/*.npz hold `data`, `axes`, and the masks `truth` and `judged`. Without CASES, only the
defects that this script plants in scikit-image's pictures are scored.
"""

import argparse
import warnings
from collections import defaultdict
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy import ndimage
from skimage import data as pictures

from napari_rosecdl import RoseCDLWarning, detect
from napari_rosecdl.detection import cues, noise, scoring, search, threshold


def without_cue(name):
    by_cue = scoring.Scorer.by_cue
    return patch.object(scoring.Scorer, "by_cue", lambda *a: {k: v * (k != name) for k, v in by_cue(*a).items()})


VARIANTS = {
    "all": nullcontext,
    **{cue: lambda cue=cue: without_cue(cue) for cue in ("shape", "spot", "level", "line", "strength", "rhythm")},
    "local-level": lambda: patch.object(scoring, "LOCAL_ATOMS", (10**6, 10**6)),
    "brightness": lambda: patch.object(noise, "TOLERANCE", 0.0),
    "signal-band": lambda: patch.object(cues, "SIGNAL_BAND", (0, 2)),
    "threshold": lambda: patch.object(search, "default_threshold", lambda *_: threshold.USUAL),
}


def planted(name, seed):
    """Two dark spots and two scratches at four standard deviations; on the sky, four trails."""
    rng, image = np.random.default_rng(seed), getattr(pictures, name)().astype(np.float32)
    rows, columns = np.indices(image.shape[:2])
    truth, strength = np.zeros(rows.shape, bool), 4 * image.std()
    for i in range(4):
        y, x = rows - (i + 0.5) / 4 * len(image), columns - rng.integers(60, image.shape[1] - 60)
        if i % 2 or image.ndim == 3:
            turned = (x + 1j * y) * np.exp(1j * rng.uniform(0, np.pi))
            defect = np.exp(-(turned.imag**2) / 2) * (abs(turned.real) < 45)
        else:
            defect = -np.exp(-(y**2 + x**2) / 72)
        image += strength * (defect[..., None] if image.ndim == 3 else defect)
        truth |= abs(defect) > 0.4
    judged = truth | ~ndimage.binary_dilation(truth, iterations=5)
    return {"data": image, "axes": "YXC"[: image.ndim], "truth": truth, "judged": judged}


def pixel_precision(case, score):
    found = case["truth"][case["judged"]][np.argsort(-score[case["judged"]])]
    return (np.cumsum(found) / np.arange(1, len(found) + 1))[found].mean()


def event_f1(case, result):
    """Labels that their unjudged rims join are one target, which may take one row for each."""
    truth, names = case["truth"], list(result.axes.replace("C", "").lower())
    in_plane = np.zeros((3,) * truth.ndim, bool)
    in_plane[tuple(slice(None) if name in "yx" else 1 for name in names)] = True
    areas, labels = (ndimage.label(mask, in_plane)[0] for mask in (truth | ~case["judged"], truth))
    allowed = np.bincount(np.unique([areas[truth], labels[truth]], axis=1)[0], minlength=areas.max() + 1)
    rows = np.bincount(areas[tuple(result.detections[names].to_numpy().T)], minlength=len(allowed))
    recall = np.mean(rows[allowed > 0] > 0)
    precision = np.minimum(rows, allowed).sum() / max(1, rows[0] + rows[allowed > 0].sum())
    return 2 * recall * precision / (recall + precision) if recall else 0.0


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RoseCDLWarning)
    cases = [(path.parent.name, path) for path in sorted(arguments.cases.glob("*/*.npz"))] if arguments.cases else []
    cases += [(name, seed) for name in ("brick", "grass", "hubble_deep_field") for seed in (0, 1)]
    figures = defaultdict(lambda: defaultdict(list))
    for family, source in cases:
        case = dict(np.load(source)) if isinstance(source, Path) else planted(family, source)
        model = detect(case["data"], str(case["axes"])).model
        for name in arguments.only:
            with VARIANTS[name]():
                result = model.detect(case["data"], str(case["axes"]))
                figures[name][family].append((pixel_precision(case, result.score), event_f1(case, result)))
    families = list(figures[arguments.only[0]])
    print("| Without |", " | ".join(families), "|\n|" + "---|" * (len(families) + 1))
    for name, row in figures.items():
        cells = ("{:.2f} / {:.2f}".format(*np.mean(row[family], axis=0)) for family in families)
        print(f"| {name.replace('all', 'nothing')} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
