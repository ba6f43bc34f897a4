"""What the figures share."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

LEARNER_COLOURS = {"automatic": "k", "fit": "C3", "bare loop": "C1", "SPORCO": "C0", "alphacsc": "C2", "DeepCDL": "C4"}
TRIMMING_LINES = {"trimmed": "-", "untrimmed": "--"}


def panels(rows: int, columns: int, **sharing: bool | str) -> tuple[Figure, np.ndarray]:
    figure = Figure((4.2 * columns, 3.1 * rows), dpi=100, layout="constrained")
    grid = figure.subplots(rows, columns, **sharing)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def median_line(axes: Axes, table: pd.DataFrame, x: str, y: str, **style: str) -> None:
    """The median of the trials, with their quartiles shaded."""
    low, middle, high = (table.groupby(x)[y].quantile(share) for share in (0.25, 0.5, 0.75))
    (line,) = axes.plot(middle, marker=".", **style)
    axes.fill_between(middle.index, low, high, color=line.get_color(), alpha=0.13, linewidth=0)


def four_lines(axes: Axes, table: pd.DataFrame, x: str, y: str) -> None:
    """Both of our learners, with and without trimming."""
    for (learner, trimming), rows in table.groupby(["learner", "trimming"], sort=False):
        style = {"color": LEARNER_COLOURS[learner], "linestyle": TRIMMING_LINES[trimming]}
        median_line(axes, rows, x, y, label=f"{learner}, {trimming}", **style)


def save(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file a third of the size."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
