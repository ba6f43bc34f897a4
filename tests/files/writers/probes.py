"""Files of scanning probes, all with pixels 2 nm wide and 4 nm high."""

import numpy as np
import tifffile
from gwyfile.objects import GwyContainer, GwyDataField


def write_gwy(path, images, **others):
    tree = GwyContainer(others)
    for number, (title, image) in enumerate(images.items()):
        height, width = image.shape
        tree[f"/{number}/data"] = GwyDataField(image.astype(float), width * 2e-9, height * 4e-9, si_unit_xy="m")
        tree[f"/{number}/mask"] = GwyDataField(np.eye(height, width))
        tree[f"/{number}/data/title"] = title
    tree.tofile(str(path))


def write_jpk(path, trace, retrace, scaling="LinearScaling"):
    """Heights, stored from the bottom row up, whose chosen calibration has a gain of 1e-12 and an offset of 1e-6."""
    height, width = trace.shape
    grid = [(32834, "d", 1, width * 2e-9), (32835, "d", 1, height * 4e-9), (32838, "i", 1, width)]
    texts = {32848: "height", 32897: "nominal", 32912: "raw", 32931: "NullScaling", 32960: "nominal", 32979: scaling}
    channel = [(code, "s", 0, text) for code, text in texts.items()]
    channel += [(32896, "i", 1, 2), (32980, "d", 1, 1e-12), (32981, "d", 1, 1e-6)]
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(np.eye(8, dtype="u1"), metadata=None, extratags=[*grid, (32839, "i", 1, height)])
        for is_retrace, image in enumerate([trace, retrace]):
            tiff.write(image[::-1].astype("i4"), metadata=None, extratags=[*channel, (32849, "i", 1, is_retrace)])


def write_sxm(path, frames, channels, direction="down"):
    """`frames` are as scanned, and `channels` gives the directions of each name."""
    _, height, width = frames.shape
    rows = "".join(f"\t0\t{name}\tm\t{directions}\t1E-8\t0\n" for name, directions in channels.items())
    fields = {
        "NANONIS_VERSION": "2",
        "SCANIT_TYPE": "   FLOAT   MSBFIRST",
        "SCAN_PIXELS": f"   {width}   {height}",
        "SCAN_RANGE": f"   {width * 2e-9:E}   {height * 4e-9:E}",
        "SCAN_DIR": direction,
        "COMMENT": "at 4 °K:\nsecond line",
        "DATA_INFO": f"\tChannel\tName\tUnit\tDirection\tCalibration\tOffset\n{rows}",
        "SCANIT_END": "\n",
    }
    header = "".join(f":{name}:\n{value}\n" for name, value in fields.items())
    path.write_bytes(header.encode("latin-1") + b"\x1a\x04" + frames.astype(">f4").tobytes())
