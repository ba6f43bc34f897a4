"""Rerun the experiments of the RoseCDL paper, print their results and draw their figures."""

import argparse
import time
from importlib import import_module
from pathlib import Path

import pandas as pd

from benchmarks.paper.plotting import save
from napari_rosecdl.detection.warmup import warm_up
from napari_rosecdl.engine.threads import thread_count

EXPERIMENTS = ("race", "scaling", "contamination", "rules", "regularisation", "ecg", "mask")


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"any of {', '.join(EXPERIMENTS)} (default: all)")
    add("--alphacsc", type=Path, metavar="PYTHON", help="an interpreter that has alphacsc, which is else left out")
    add("--record", type=Path, metavar="FILE", help="a signal for mask, such as the .hea file of a WFDB record")
    add("--minute", type=int, help="of that record, from 0 (default: one that is partly noise)")
    add("--trials", type=int, help="seeds for each setting (default: 3 or 5, by experiment)")
    add("--limit", type=float, default=12, metavar="SECONDS", help="for each run of a rival in race (default: 12)")
    add("--out", type=Path, default=Path("build/benchmarks"), metavar="FOLDER", help="for the tables and figures")
    add("--redraw", action="store_true", help="take the tables that are in --out, and measure nothing")
    options = parser.parse_args()
    options.names = options.names or EXPERIMENTS
    for name in options.names:
        if name not in EXPERIMENTS:
            parser.error(f"There is no experiment {name!r}. Use any of {', '.join(EXPERIMENTS)}.")
        if options.redraw and not (options.out / f"{name}.csv").is_file():
            parser.error(f"{options.out} holds no table of {name}. Run it without --redraw first.")
    if options.trials is not None and options.trials < 1:
        parser.error("--trials must be at least 1.")
    if options.alphacsc and not options.alphacsc.is_file():
        parser.error(f"There is no interpreter at {options.alphacsc}.")
    if options.record and not options.record.is_file():
        parser.error(f"There is no record at {options.record}.")
    if options.minute is not None and options.minute < 0:
        parser.error("--minute must be at least 0.")
    return options


def main() -> None:
    options = parse()
    options.out.mkdir(parents=True, exist_ok=True)
    if not options.redraw:
        warm_up()
    for name in options.names:
        experiment, start = import_module(f"benchmarks.paper.experiments.{name}"), time.perf_counter()
        path = options.out / f"{name}.csv"
        print(f"\n== {name}: {experiment.__doc__.splitlines()[0]}", flush=True)
        if not options.redraw:
            experiment.measure(options, range(options.trials or experiment.TRIALS)).to_csv(path, index=False)
            print(f"{time.perf_counter() - start:.0f} s on {thread_count()} threads")
        table = pd.read_csv(path)
        for digest in experiment.summarise(table):
            print(digest.round(3).to_string(), end="\n\n")
        save(experiment.draw(table), path.with_suffix(".png"))


if __name__ == "__main__":
    main()
