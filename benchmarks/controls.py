"""What controls gain, and how many events images with no fault get.

    python -m benchmarks.controls CONTROLS FAMILY ...

CONTROLS holds a folder for each FAMILY, of the same name, with .npz files of `data` and `axes`.
"""

import warnings
from pathlib import Path

import numpy as np

from benchmarks.scores import average_precision, event_f1
from benchmarks.variants import families_in, parser_for
from napari_rosecdl import RoseCDL, RoseCDLWarning, detect


def main():
    parser = parser_for(__doc__)
    first, *folders = parser.parse_args().cases
    print("| Family | With controls | Events on a clean image, alone | Beside other controls |\n|---|--:|--:|--:|")
    for name, cases in families_in(folders).items():
        files = [np.load(path) for path in sorted(Path(first, name).glob("*.npz"))]
        images, axes = [file["data"] for file in files], str(files[0]["axes"])
        model, figures = RoseCDL().fit(images, axes), []
        for case in (make() for make in cases):
            result, judged = model.detect(case["data"], axes), case["judged"]
            figures.append((average_precision(case["truth"][judged], result.score[judged]), event_f1(case, result)))
        alone = np.mean([len(detect(image, axes).detections) for image in images])
        halves = [(RoseCDL().fit(images[half::2], axes), images[1 - half :: 2]) for half in (0, 1)]
        beside = np.mean([len(model.detect(image, axes).detections) for model, others in halves for image in others])
        print("| {} | {:.2f} / {:.2f} | {:.1f} | {:.1f} |".format(name, *np.mean(figures, axis=0), alone, beside))


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=RoseCDLWarning):
        main()
