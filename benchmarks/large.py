"""Peak memory and time per pixel of `detect` on Zarr data far larger than the memory it may use.

    python benchmarks/large.py                             # a 30,000² image and a stack of 1,000 frames
    python benchmarks/large.py --side 6000 --frames 40     # a quick look

Each run has a process of its own. The time per pixel is compared with that of a corner of the same data in memory.
The exit code is 0 if both cases meet both targets.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import zarr

from napari_rosecdl.samples import letters_scene

MAX_PEAK_GB = 2.0
MAX_TIME_RATIO = 1.5
# Unlike the pages, so that chunks, pages and the engine's tiles all meet in different places.
PAGE, CHUNK = 1000, 512
N_PAGES = 7


def pages(side):
    """A few pages of letters as camera counts, and how many Zs each holds. The data repeats them, to be quick."""
    scenes = [letters_scene(side, seed, n_rare=1 + seed % 3) for seed in range(N_PAGES)]
    return [(scene.data.clip(0) * 4000).astype(np.uint16) for scene in scenes], [len(s.positions) for s in scenes]


def write_image(path, side):
    """Write the image, and return the number of its Zs."""
    images, counts = pages(PAGE)
    choice = np.random.default_rng(0).integers(N_PAGES, size=(side // PAGE,) * 2)
    array = zarr.create_array(path, shape=(side, side), chunks=(CHUNK, CHUNK), dtype=np.uint16)
    for row, chosen in enumerate(choice):
        array[row * PAGE : (row + 1) * PAGE] = np.hstack([images[page] for page in chosen])
    return int(np.take(counts, choice).sum())


def write_stack(path, n_frames, side):
    images, counts = pages(side)
    choice = np.random.default_rng(0).integers(N_PAGES, size=n_frames)
    array = zarr.create_array(path, shape=(n_frames, side, side), chunks=(1, CHUNK, CHUNK), dtype=np.uint16)
    with ThreadPoolExecutor() as threads:
        list(threads.map(lambda frame: array.__setitem__(frame, images[choice[frame]]), range(n_frames)))
    return int(np.take(counts, choice).sum())


def run(path, corner):
    """Search the data lazily, or `corner` of it in memory. Gives ns per pixel, peak GB and the number of events."""
    from napari_rosecdl import RoseCDL, detect, read

    # Compiling and importing are paid once, whatever the size.
    detect(letters_scene(300).data)
    dataset = read(path)
    data = dataset.data if corner is None else np.asarray(dataset.data[corner])
    started = time.perf_counter()
    model = RoseCDL().fit(data, dataset.axes)
    learned = time.perf_counter()
    n_events = len(model.detect(data, dataset.axes).detections)
    ended = time.perf_counter()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {
        "learning": learned - started,
        "encoding": ended - learned,
        "ns": 1e9 * (ended - learned) / np.prod(data.shape),
        "peak": peak / 1e9,
        "events": n_events,
    }


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def compare(title, path, corner, n_rare):
    memory, lazy = in_own_process(run, path, corner), in_own_process(run, path, None)
    ratio = lazy["ns"] / memory["ns"]
    print(title)
    for name, figures in (("corner in memory", memory), ("whole, from Zarr", lazy)):
        print(
            "  {:17} learning {learning:5.1f} s, encoding {encoding:7.1f} s, {ns:5.0f} ns per pixel".format(
                name, **figures
            )
        )
    print(f"  time per pixel    {ratio:.2f} times that in memory (target: at most {MAX_TIME_RATIO})")
    print(f"  peak memory       {lazy['peak']:.2f} GB (target: under {MAX_PEAK_GB})")
    print(f"  events            {lazy['events']}, of {n_rare} planted", flush=True)
    return ratio <= MAX_TIME_RATIO and lazy["peak"] < MAX_PEAK_GB


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--side", type=int, default=30_000, help=f"of the image, a multiple of {PAGE}; 0 skips it")
    parser.add_argument("--frames", type=int, default=1000, help="of the stack; 0 skips it")
    parser.add_argument("--frame-side", type=int, default=512)
    parser.add_argument(
        "--scratch", type=Path, help="where to write the data, about 1 GB; by default a temporary folder"
    )
    options = parser.parse_args()
    if options.side % PAGE:
        parser.error(f"--side must be a multiple of {PAGE}")

    met = []
    with tempfile.TemporaryDirectory(dir=options.scratch) as scratch:
        image, stack = Path(scratch, "image.zarr"), Path(scratch, "stack.zarr")
        if options.side:
            n_rare = in_own_process(write_image, image, options.side)
            met.append(compare(f"Image of {options.side:,}²", image, np.s_[:6000, :6000], n_rare))
        if options.frames:
            n_rare = in_own_process(write_stack, stack, options.frames, options.frame_side)
            met.append(compare(f"Stack of {options.frames:,} × {options.frame_side}²", stack, np.s_[:100], n_rare))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
