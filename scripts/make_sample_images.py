"""Write the files of sample_images/ from the package's own generators: python scripts/make_sample_images.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image

from napari_rosecdl import samples

# The lattice's period of 14 pixels is then graphene's, 0.246 nm.
NM_PER_PIXEL = 0.246 / 14
ARCSEC_PER_PIXEL = 0.4


def write_letters(path: Path) -> samples.Scene:
    scene = samples.letters_scene()
    Image.fromarray((scene.data.clip(0, 1) * 255).round().astype(np.uint8)).save(path, optimize=True)
    return scene


def write_lattice(path: Path) -> samples.Scene:
    scene = samples.lattice_scene()
    counts = (scene.data * samples.ELECTRONS_PER_UNIT).round().astype(np.uint16)
    resolution = (1 / NM_PER_PIXEL,) * 2
    tifffile.imwrite(path, counts, imagej=True, resolution=resolution, metadata={"unit": "nm"}, compression="zlib")
    return scene


def write_stars(path: Path) -> samples.Scene:
    scene = samples.stars_scene()
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval = [150.0, 2.0]
    wcs.wcs.crpix = [(side + 1) / 2 for side in scene.data.shape[::-1]]
    wcs.wcs.cdelt = [-ARCSEC_PER_PIXEL / 3600, ARCSEC_PER_PIXEL / 3600]
    header = wcs.to_header()
    header["OBJECT"] = "Simulated star field"
    fits.writeto(path, scene.data.astype(np.int16), header, overwrite=True)
    return scene


def write_heartbeats(path: Path) -> samples.Scene:
    scene = samples.heartbeats_scene()
    seconds = np.arange(len(scene.data)) / samples.HEARTBEAT_RATE
    pd.DataFrame({"time (s)": seconds, "ECG (mV)": scene.data}).to_csv(path, index=False, float_format="%.3f")
    return scene


def main(folder: Path) -> None:
    writers = {
        "letters.png": write_letters,
        "lattice.tif": write_lattice,
        "stars.fits": write_stars,
        "heartbeats.csv": write_heartbeats,
    }
    lines = ["| File | Rare thing | Positions, as (y, x) or x |", "|---|---|---|"]
    for name, write in writers.items():
        scene = write(folder / name)
        for kind in dict.fromkeys(scene.kinds):
            places = scene.positions[np.array(scene.kinds) == kind].tolist()
            listed = ", ".join(str(tuple(place) if len(place) > 1 else place[0]) for place in places)
            lines.append(f"| `{name}` | {len(places)} × {kind} | {listed} |")
    about = "Simulated data to try the plugin on. `python scripts/make_sample_images.py` writes this folder."
    (folder / "README.md").write_text(f"# Sample images\n\n{about}\n\n" + "\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "sample_images")
