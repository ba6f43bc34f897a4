"""Cuts and corrupts each file of a folder, and prints how each reading ended. A program, since it caps its memory.

python corrupting.py FOLDER ROUNDS
"""

import faulthandler
import json
import random
import sys
import warnings
from pathlib import Path

import numpy as np

from napari_rosecdl import RoseCDLError
from napari_rosecdl.io.reading import read_parts

SPARE_BYTES = 2**30
# Not a measure of speed: a reader that loops for ever is stopped, and shows where.
PATIENCE_SECONDS = 60
HEADER_BYTES = 1024


def cap_memory():
    if sys.platform == "linux":
        import resource

        held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (held + SPARE_BYTES,) * 2)


def corrupted(content, dice):
    """A few bytes changed at the start, at the end or anywhere, since formats keep their indices at all three."""
    changed, size = bytearray(content), len(content)
    places = dice.choice([range(size)[:HEADER_BYTES], range(size)[-HEADER_BYTES:], range(size)])
    for place in dice.sample(places, dice.randint(1, 4)):
        changed[place] = dice.choice([0, 127, 255, dice.randrange(256)])
    return changed


def outcome(path, sound):
    faulthandler.dump_traceback_later(PATIENCE_SECONDS, exit=True)
    try:
        parts = read_parts(path)
    except RoseCDLError as error:
        return {"message": str(error)}
    assert all(part.data.ndim == len(part.axes) == len(part.scale) == len(part.units) for part in parts)
    return {"same": len(parts) == len(sound) and all(map(is_same, parts, sound))}


def is_same(part, sound):
    return part.data.shape == sound.data.shape and np.array_equal(part.data, sound.data, equal_nan=True)


def main(folder, n_rounds):
    faulthandler.enable()
    warnings.simplefilter("ignore")
    files = {path: read_parts(path) for path in sorted(folder.glob("a*"))}
    cap_memory()
    for path, sound in files.items():
        content, dice = path.read_bytes(), random.Random(path.name)
        for number in range(n_rounds):
            spoilt = {"cut": content[: dice.randrange(1, len(content))], "corrupted": corrupted(content, dice)}
            for how, changed in spoilt.items():
                # A new name each time, since libraries remember the files that they have opened.
                copy = path.with_name(f"{how}-{number}-{path.name}")
                copy.write_bytes(changed)
                print(json.dumps({"name": path.name, "how": how, **outcome(copy, sound)}), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
