"""Synthetic scenes: the F1 of the events, how well the atoms are recovered, and the false events in clean scenes.

    python -m benchmarks.scenes

It needs no files.
"""

import io
import warnings
from functools import partial

import numpy as np
import pandas as pd
from PIL import Image
from scipy import ndimage

from benchmarks.planted import rods
from benchmarks.scores import event_f1
from napari_rosecdl import RoseCDLWarning, detect, recovery_score, samples

SEEDS, CLEAN_SEEDS = 3, 20


def _case(scene, reach):
    """An event is true within `reach` of a rare thing's centre."""
    elsewhere = np.ones(scene.data.shape, bool)
    elsewhere[*scene.positions.T] = False
    truth = ndimage.distance_transform_edt(elsewhere) <= reach
    return {"data": scene.data, "truth": truth, "judged": np.ones_like(truth)}


def letters(seed, n_rare=None, noise=0, zoom=1, sign=1):
    page, centres, kinds = samples.letters_scene(seed=seed, n_rare=n_rare)
    page = ndimage.zoom(page, zoom, order=1)
    page = sign * page + np.random.default_rng(seed).normal(0, noise, page.shape)
    glyphs = {letter: ndimage.zoom(glyph, zoom, order=1)[None] for letter, glyph in samples._glyphs().items()}
    atoms = {"common": [glyphs[letter] for letter in "ROSE"], "rare": [glyphs["Z"]]}
    return _case(samples.Scene(page, np.rint(zoom * centres).astype(int), kinds), 10 * zoom) | atoms


def lattice(seed, spoil=lambda image, _: image):
    scene = samples.lattice_scene(seed=seed)
    return _case(scene._replace(data=spoil(scene.data, np.random.default_rng(seed))), 7)


def uneven_light(image, rng):
    """From 5 to 20 electrons for each unit of the image."""
    return rng.poisson(image * np.linspace(5, 20, image.shape[1]))


def scan_jitter(image, rng):
    return np.array([ndimage.shift(row, rng.normal(0, 0.7), order=1, mode="nearest") for row in image])


def jpeg(image, _):
    file = io.BytesIO()
    Image.fromarray(np.uint8(255 * image / image.max())).save(file, "JPEG", quality=30)
    return np.array(Image.open(file))


SCENES = {
    "letters": letters,
    "letters, noisy": partial(letters, noise=0.2),
    "letters, small": partial(letters, zoom=0.6),
    "letters, large": partial(letters, zoom=2.5),
    "letters, dark on light": partial(letters, sign=-1),
    "letters, 60 Zs": partial(letters, n_rare=60),
    "lattice": lattice,
    "lattice, uneven light": partial(lattice, spoil=uneven_light),
    "lattice, scan jitter": partial(lattice, spoil=scan_jitter),
    "lattice, JPEG": partial(lattice, spoil=jpeg),
    "rods": rods,
    "stars": lambda seed: _case(samples.stars_scene(seed=seed), 10),
    "night": lambda seed: _case(samples.night_scene(seed=seed), 10),
    "heartbeats": lambda seed: _case(samples.heartbeats_scene(seed=seed), 100),
}
CLEAN = ("letters", "lattice", "stars", "night", "heartbeats")


def figures(case):
    result = detect(case["data"])
    found = {"F1": event_f1(case, result)}
    if "common" in case:
        found["recovery, common"] = recovery_score(case["common"], result.model.atoms_)
        found["recovery, rare"] = recovery_score(case["rare"], result.residual_pass().model.atoms_)
    return found


def main():
    warnings.simplefilter("ignore", RoseCDLWarning)
    means = {name: pd.DataFrame(figures(make(seed)) for seed in range(SEEDS)).mean() for name, make in SCENES.items()}
    print(pd.DataFrame(means).T.round(2).to_string(na_rep=""), f"\n\nOf {CLEAN_SEEDS} clean scenes each:")
    for name in CLEAN:
        counts = [len(detect(getattr(samples, name)(seed=seed, n_rare=0)).detections) for seed in range(CLEAN_SEEDS)]
        print(f"{name}: {sum(counts)} false events, in {np.count_nonzero(counts)} scenes", flush=True)


if __name__ == "__main__":
    main()
