"""What each cue and rule earns: detection quality with one of them taken out at a time.

    python -m benchmarks.ablation [FAMILY ...] [--only NAME ...]

Each FAMILY is a folder of .npz files with `data`, `axes`, and the masks `truth` and `judged`.
Without any, the cases are faults planted in scikit-image's pictures, and bent rods among straight ones.
"""

from benchmarks.variants import families_in, measure, parser_for
from napari_rosecdl.detection.features.cues import IMAGE_CUES
from napari_rosecdl.detection.signals.domain import SIGNAL_CUES

NOTABLE = 0.02
WITHOUT = {
    **{cue: {cue: None} for cue in IMAGE_CUES | SIGNAL_CUES},
    "evidence": {"normal.weights.evidence_of.power": 0, "normal.weights.evidence_of.power_elsewhere": 0},
    "local-level": {"normal.calibration.Calibration.of.local": 10**6},
    "sites": {"features.band_pass._of_whitened.site": 1e-9},
    "look-alikes": {"search.learning._compared.with_network": 1e-9},
}


def _listed(changes):
    return ", ".join(f"{family} {ap:+.2f} / {f1:+.2f}" for family, (ap, f1) in changes.iterrows())


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--only", nargs="*", choices=WITHOUT, default=list(WITHOUT))
    arguments = parser.parse_args()
    figures = measure(families_in(arguments.cases), {"nothing": {}, **{name: WITHOUT[name] for name in arguments.only}})
    print(figures.loc["nothing"].round(3), "\n\n| Without | Falls, AP / F1 | Gains |\n|---|---|---|")
    for name in arguments.only:
        changes = figures.loc[name] - figures.loc["nothing"]
        changes = changes[changes.abs().max(axis=1) >= NOTABLE]
        falls = changes.sum(axis=1) < 0
        print(f"| `{name}` | {_listed(changes[falls])} | {_listed(changes[~falls])} |")


if __name__ == "__main__":
    main()
