"""What each cue and rule earns: detection quality with one of them taken out at a time.

    python -m benchmarks.ablation [CASES] [--only NAME ...]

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

from benchmarks.scores import average_precision, event_f1
from napari_rosecdl import RoseCDLWarning, detect
from napari_rosecdl.detection.cues import residual as cues
from napari_rosecdl.detection.events import scoring, search, threshold
from napari_rosecdl.detection.prepare import noise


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
                precision = average_precision(case["truth"][case["judged"]], result.score[case["judged"]])
                figures[name][family].append((precision, event_f1(case, result)))
    families = list(figures[arguments.only[0]])
    print("| Without |", " | ".join(families), "|\n|" + "---|" * (len(families) + 1))
    for name, row in figures.items():
        cells = ("{:.2f} / {:.2f}".format(*np.mean(row[family], axis=0)) for family in families)
        print(f"| {name.replace('all', 'nothing')} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
