"""What the user feels: the stalls of a real napari window with the real panel in it.

    python -m benchmarks.viewer                       # all three parts
    python -m benchmarks.viewer first review          # those named
    python -m benchmarks.viewer large --side 6000     # a quick look

    first     a new viewer: open the panel, press Detect on ROSE+Z, look at each page, and open a signal
    review    a move of the slider, and a verdict, with 10,000 events on one image
    large     a Zarr image that is opened, zoomed, searched and reviewed, and a second search that is cancelled

With no display, put `xvfb-run -a --server-args="-screen 0 1366x768x24"` before it. "Ours" is a stall less napari's cost
of doing the bare thing. Each viewer has a process of its own. The exit code is 0 if every target is met.
"""

import argparse
import compileall
import os
import resource
import sys
import tempfile
import time
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from qtpy.QtWidgets import QWidget

import napari_rosecdl
from benchmarks.stalls import Stopwatch, changes_in, own_shares
from scripts.driving import open_panel, open_viewer, pause

MAX_STALL_MS, MAX_STEP_MS = 100, 30
N_STEPS, N_OCTAVES = 25, 6
PANEL_WIDTH = 330


def show(title, stall, bare, most):
    print(f"  {title:46}{stall:7.0f}{bare:9.0f}{max(stall - bare, 0):7.0f}{most:9}", flush=True)
    return stall - bare <= most


def heading(title):
    print(f"{title:48}  stall   napari   ours   target, ms")


def worst(title, shares):
    """Rows for the longest stall, and for the one with the most of our own in it."""
    longest, ours = max(shares), max(shares, key=own_part)
    return {f"{title}: the longest stall": longest, f"{title}: the one with most of ours": ours}


def own_part(share):
    stall, bare = share
    return stall - bare


def first_use(signal_path):
    viewer = open_viewer()
    watch = Stopwatch(viewer)
    dock = partial(viewer.window.add_plugin_dock_widget, "napari-rosecdl")
    opening = watch.longest(dock, rest=0.1)
    _, panel = dock()

    def is_loading():
        # A window that has nothing to draw would not show how a thread slows it.
        panel.native.window().update()
        return panel.status.is_warming_up

    loading = watch.longest(is_loading, is_busy=is_loading)
    viewer.open_sample("napari-rosecdl", "letters")
    pause(1)
    detecting = watch.stalls(panel.detect, lambda: panel.tasks.busy)
    looks = [partial(panel.tabs.setCurrentWidget, page) for page in (panel.export_page, panel.detect_page)]
    looking = max(watch.longest(look) for look in [*looks, panel.detect_page.settings.fold.title.click])
    plotting = watch.stalls(partial(panel.tasks.open, signal_path), lambda: panel.tasks.busy)
    return opening, loading, detecting, looking, plotting


def bare_napari(changes, is_empty=False):
    """The cost of an empty dock, and of each change. In a new process, since the first of a kind costs more."""
    # napari would load it for its first points, but finds it loaded by the panel's thread.
    import pandas  # noqa: F401

    from napari_rosecdl import samples

    viewer = open_viewer()
    watch = Stopwatch(viewer)
    docking = watch.longest(lambda: viewer.window.add_dock_widget(QWidget(minimumWidth=PANEL_WIDTH)))
    if not is_empty:
        viewer.add_image(samples.letters())
    pause(1)
    return docking, [watch.bare_cost(change) for change in changes]


def first(options, in_own_process):
    runs, signal_path = [], Path(options.folder, "signal.csv")
    np.savetxt(signal_path, np.sin(np.arange(10_000) / 10))
    for _ in range(options.repeats):
        opening, loading, detecting, looking, plotting = in_own_process(first_use, signal_path)
        docking, costs = in_own_process(bare_napari, changes_in(detecting + plotting))
        costs = iter(costs)
        rows = {"opening the panel": (opening, docking), "while it loads the solver": (loading, 0)}
        rows |= worst("Detect", own_shares(detecting, costs))
        rows["the other pages, and the settings"] = looking, 0
        runs.append(rows | worst("a signal", own_shares(plotting, costs)))
    heading(f"A new viewer, median of {options.repeats}")
    medians = {title: sorted((run[title] for run in runs), key=own_part)[len(runs) // 2] for title in runs[0]}
    return [show(title, *share, MAX_STALL_MS) for title, share in medians.items()]


def reviewing():
    from benchmarks.review import crowded_review
    from napari_rosecdl import add_to_viewer

    viewer, panel = open_panel()
    review = add_to_viewer(crowded_review()[0], viewer)
    while panel.status.is_warming_up:
        pause()
    page, camera, marks = panel.review_page, viewer.scene.camera, viewer.layers[-1]
    watch, slider = Stopwatch(viewer), page.threshold.slider
    home, n_events = slider.value(), len(review.events)

    def redraw():
        marks.refresh(thumbnail=False)

    def redraw_and_move():
        redraw()
        camera.center = np.add(camera.center[-2:], 10)

    def medians(ours, bare):
        """In turns, so that both meet the same view and the same load."""
        pause()
        pairs = [
            (watch.longest(partial(ours, step), rest=0.2), watch.longest(bare, rest=0.1)) for step in range(N_STEPS)
        ]
        return np.median(pairs, axis=0).tolist()

    sliding = medians(lambda step: slider.setValue(home + (step + 1) % 2), redraw)
    slider.setValue(home)
    judging = medians(lambda step: (page.accept, page.reject)[step % 2].click(), redraw_and_move)
    return n_events, sliding, judging


def review(options, in_own_process):
    n_events, sliding, judging = in_own_process(reviewing)
    heading(f"{n_events:,} events, median of {N_STEPS}")
    return [show("a move of the slider", *sliding, MAX_STEP_MS), show("a verdict", *judging, MAX_STEP_MS)]


def large_image(path):
    viewer, panel = open_panel()
    while panel.status.is_warming_up:
        pause()
    watch, times = Stopwatch(viewer), []

    def is_searching():
        if not times and any(type(layer).__name__ == "Points" and len(layer.data) for layer in viewer.layers):
            times.append(time.perf_counter() - started)
        return panel.tasks.busy

    def judge_some():
        for _ in range(N_STEPS):
            panel.review_page.accept.click()
            pause(0.2)

    def zoom_in_and_out():
        for factor in [2] * N_OCTAVES + [0.5] * N_OCTAVES:
            viewer.scene.camera.zoom *= factor
            pause(0.2)

    def is_opening():
        return panel.tasks.busy or panel.workspace.is_filling

    phases = {"opening": watch.stalls(partial(panel.tasks.open, path), is_opening)}
    phases["zooming"] = watch.stalls(zoom_in_and_out)
    started = time.perf_counter()
    phases["searching"] = watch.stalls(panel.detect, is_searching)
    times.append(time.perf_counter() - started)
    phases["judging"] = watch.stalls(judge_some)
    events = panel.workspace.current.review.events
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    places = events[["y", "x"]].to_numpy()[-N_STEPS:]
    jumps = [watch.longest(partial(setattr, viewer.scene.camera, "center", place), rest=0.1) for place in places]
    viewer.fit_to_view()
    pause()
    n_layers = len(viewer.layers)
    panel.detect()
    while panel.tasks.busy and len(viewer.layers) == n_layers:
        pause(1)
    # The search of a small image ends before it shows any events.
    if panel.tasks.busy:
        phases["cancelling"] = watch.stalls(panel.status.cancel.click, rest=2)
    return phases, np.median(jumps), times, len(events), peak


def large(options, in_own_process):
    from benchmarks.large import MAX_PEAK_GB, write_image

    path = Path(options.folder, "image.zarr")
    n_rare = in_own_process(write_image, path, options.side)
    phases, jump, (first_events, ended), n_events, peak = in_own_process(large_image, path)
    heading(f"A Zarr image of {options.side:,}²")
    costs = iter(in_own_process(bare_napari, changes_in(chain(*phases.values())), True)[1])
    shares = {phase: own_shares(stalls, costs) for phase, stalls in phases.items()}
    # A verdict takes the view to the next event, whose pixels napari reads on the window's thread.
    shares["judging"] = [(stall.ms, min(jump, stall.ms)) for stall in phases["judging"]]
    rows = [row for phase in phases for row in worst(phase, shares[phase]).items()]
    met = [show(title, *share, MAX_STALL_MS) for title, share in rows]
    print(f"  the first events showed after {first_events:.1f} s of {ended:.1f} s; {n_events:,} of {n_rare:,} planted")
    print(f"  peak memory {peak:.2f} GB (target: under {MAX_PEAK_GB})")
    return [*met, peak < MAX_PEAK_GB]


def main():
    from benchmarks.large import PAGE, in_own_process

    parts = {part.__name__: part for part in (first, review, large)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--repeats", type=int, default=3, help="how many new viewers")
    parser.add_argument("--side", type=int, default=30_000, help=f"of the Zarr image, a multiple of {PAGE}")
    parser.add_argument("--scratch", type=Path, help="where to write it, about 1 GB; by default a temporary folder")
    options = parser.parse_args()
    if not set(options.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    if options.side % PAGE:
        parser.error(f"--side must be a multiple of {PAGE}")

    # As pip does. An editable install may have no bytecode, and would be compiled while the panel opens.
    compileall.compile_dir(Path(napari_rosecdl.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory(dir=options.scratch) as options.folder:
        os.environ["NAPARI_CONFIG"] = str(Path(options.folder, "settings.yaml"))
        os.environ["ROSECDL_DATA_DIR"] = str(Path(options.folder, "data"))
        met = [held for name in options.parts or parts for held in parts[name](options, in_own_process)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
