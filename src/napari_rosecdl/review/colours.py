"""The colours of the patterns: Okabe and Ito's, which colour-blind readers can tell apart."""

_PATTERN_COLOURS = ("#56B4E9", "#F0E442", "#009E73", "#CC79A7", "#D55E00", "#0072B2")
_NO_PATTERN_COLOUR = "#E69F00"


def pattern_colour(pattern: int) -> str:
    return _NO_PATTERN_COLOUR if pattern < 0 else _PATTERN_COLOURS[pattern % len(_PATTERN_COLOURS)]
