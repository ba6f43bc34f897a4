"""How far the constants are fitted to the cases: each family is scored with constants chosen on the others.

    python -m benchmarks.held_out [FAMILY ...]

Each FAMILY is a folder of .npz files with `data`, `axes`, and the masks `truth` and `judged`.
"""

import pandas as pd

from benchmarks.variants import families_in, home_of, measure, parser_for
from napari_rosecdl.detection.features.cues import IMAGE_CUES

CONSTANTS = (
    "normal.weights.evidence_of.power",
    "normal.weights.tip_over_shoulder.tip",
    "normal.weights.tip_over_shoulder.shoulder",
    "features.feature.KNEE",
    "normal.calibration.Calibration.of.local",
    "normal.threshold.tail_limit.false_share",
    "normal.threshold.rise_beside_events.clear",
    "normal.scoring.Scorer.with_novelty.loud",
    "normal.scoring.Scorer.with_novelty.wide",
    "search.learning._compared.with_network",
    "shape",
    "period",
    "texture",
)
FACTORS = (1, 0.7, 1.4)


def scaled(name, factor):
    """Of a cue, the factor on its weight. A whole number stays whole."""
    if name in IMAGE_CUES:
        return factor
    home, key = home_of(name)
    return round(home[key] * factor) if isinstance(home[key], int) else home[key] * factor


def chosen_without(family, figures):
    """Each constant's best factor, by the mean of AP and F1 over the other families."""
    merit = figures.drop(family, level="family").groupby("variant").mean().mean(axis=1)
    return {name: max(FACTORS, key=lambda x, name=name: merit[_label(name, x)]) for name in CONSTANTS}


def _label(name, factor):
    return "shipped" if factor == 1 else f"{name} × {factor}"


def main():
    families = families_in(parser_for(__doc__).parse_args().cases)
    if len(families) < 2:
        raise SystemExit("Give at least two families.")
    figures = measure(families, {_label(name, x): {name: scaled(name, x)} for name in CONSTANTS for x in FACTORS})
    held_out = {}
    for family, cases in families.items():
        factors = chosen_without(family, figures)
        print(family, ", ".join(_label(*choice) for choice in factors.items() if choice[1] != 1), flush=True)
        changes = {name: scaled(name, factor) for name, factor in factors.items()}
        held_out[family] = measure({family: cases}, {"held out": changes}).iloc[0]
    print(pd.concat({"shipped": figures.loc["shipped"], "held out": pd.DataFrame(held_out).T}, axis=1).round(3))


if __name__ == "__main__":
    main()
