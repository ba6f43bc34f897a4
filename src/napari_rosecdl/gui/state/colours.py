"""The panel's colours besides the patterns': Okabe and Ito's, which colour-blind people can tell apart."""

ORANGE = "#e69f00"
SKY = "#56b4e9"
GREEN = "#009e73"
VERMILION = "#d55e00"
PINK = "#cc79a7"
YELLOW = "#f0e442"
GREY = "#999999"
PLOT_BACKGROUND = "#1b1d23"
"""Traces are drawn on this in both themes, since light colours fade on a light ground."""

_CHANNEL_COLOURS = (SKY, GREEN, PINK, YELLOW, VERMILION)


def channel_colour(channel: int) -> str:
    return _CHANNEL_COLOURS[channel % len(_CHANNEL_COLOURS)]
