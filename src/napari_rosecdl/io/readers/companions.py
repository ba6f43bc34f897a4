"""Arrays that describe a telescope's science image: errors, quality flags, weights and distortion tables."""

import re

_FLAGS = re.compile(r"DQ|QUALITY|FLAGS?|MASK|BPM")
_OTHERS = re.compile(
    r"ERR(OR)?S?|UNCERT(AINTY)?|SIGMA|RMS|I?VAR(IANCE|_.*)?|STAT|WHT|WEIGHTS?|WMAP|CTX|CON|AREA|SAMP|TIME"
    r"|WCSDVARR|D2IMARR"
)


def holds_flags(name: str) -> bool:
    return _FLAGS.fullmatch(name.upper()) is not None


def is_companion(name: str) -> bool:
    return holds_flags(name) or _OTHERS.fullmatch(name.upper()) is not None
