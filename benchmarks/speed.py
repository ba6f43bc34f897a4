"""The time of `detect`, in round trips of an FFT over the same data: `python -m benchmarks.speed`."""

from functools import partial
from timeit import repeat

from scipy import fft

from napari_rosecdl import detect, samples
from napari_rosecdl.engine.threads import thread_count

SCENES = {
    "ROSE+Z, 2000²": partial(samples.letters, 2000),
    "A dense lattice, 2000²": partial(samples.lattice, 2000),
    "A sky with hits and trails, 2000²": partial(samples.night, 2000),
    "A million samples of heartbeats": partial(samples.heartbeats, 1_000_000),
}


def round_trip(data) -> None:
    fft.irfftn(fft.rfftn(data, workers=thread_count()), workers=thread_count())


print("| Data | Seconds | Round trips |\n|---|--:|--:|")
for name, make in SCENES.items():
    data = make()
    seconds, unit = (min(repeat(partial(work, data), number=1, repeat=5)) for work in (detect, round_trip))
    print(f"| {name} | {seconds:.2f} | {seconds / unit:.0f} |", flush=True)
