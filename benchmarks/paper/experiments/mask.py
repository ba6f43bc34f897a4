"""A noisy stretch of a record: the signal, the error of each patch, the threshold and the outlier mask."""

from argparse import Namespace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.paper import plain, plotting
from napari_rosecdl import detect, read, samples

TRIALS = 1
SHOWN_SECONDS = 60
TRIMMED_SHARE = 0.3
"""The minute that is drawn has about this much trimmed, so that clean beats stand beside the noise."""


def _record(options: Namespace) -> tuple[np.ndarray, float]:
    """Its first channel, and the seconds between samples."""
    if options.record is None:
        print("Without --record, the signal is synthetic.")
        return samples.heartbeats(), 1 / samples.HEARTBEAT_RATE
    record = read(options.record)
    along = record.axes.index("X")
    channels = np.atleast_2d(np.moveaxis(np.asarray(record.data), along, -1))
    return channels[0], record.scale[along]


def measure(options: Namespace, seeds: range) -> pd.DataFrame:
    values, step = _record(options)
    result = detect(values, "X", random_state=seeds[0])
    error, threshold, mask = plain.outliers(plain.standardised(values[None]), result.model.atom_size_[-1], seeds[0])
    columns = {"signal": values, "error": error, "threshold": threshold, "trimmed": mask}
    columns |= {"score": result.score, "cut": result.threshold, "event": result.mask}
    table = pd.DataFrame({"seconds": np.arange(len(values)) * step, **columns})
    minute = table["seconds"] // SHOWN_SECONDS
    if options.minute is None:
        return table[minute == (table.groupby(minute)["trimmed"].mean() - TRIMMED_SHARE).abs().idxmin()]
    if options.minute > minute.max():
        raise SystemExit(f"The record ends in minute {minute.max():.0f}. Give an earlier --minute.")
    return table[minute == options.minute]


def summarise(table: pd.DataFrame) -> list[pd.DataFrame]:
    return [table[["trimmed", "event"]].mean().to_frame(f"share of minute {table['seconds'][0] // SHOWN_SECONDS:.0f}")]


def draw(table: pd.DataFrame) -> Figure:
    figure, grid = plotting.panels(3, 1, sharex=True)
    figure.set_size_inches(11, 6)
    rows = (
        ("signal", None, "trimmed", "The signal, and what the paper's method trims"),
        ("error", "threshold", "trimmed", "Its error in each patch, and the threshold of the MAD rule"),
        ("score", "cut", "event", "The score of detect, its threshold and its events"),
    )
    for axes, (curve, level, mask, title) in zip(grid, rows, strict=True):
        axes.plot(table["seconds"], table[curve], color="k", linewidth=0.7)
        shade = {"color": "C3", "alpha": 0.2, "linewidth": 0, "transform": axes.get_xaxis_transform()}
        axes.fill_between(table["seconds"], 0, 1, where=table[mask], **shade)
        if level:
            axes.axhline(table[level][0], color="C0", linestyle="--")
        axes.set(title=title, xlabel="seconds", ylabel=curve, yscale="log" if curve == "error" else "linear")
        axes.margins(x=0)
        axes.label_outer()
    return figure
