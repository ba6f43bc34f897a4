"""Arrays that describe a telescope's science image: errors, quality flags, weights and distortion tables."""

import re

_COMPANION = re.compile(
    r"(ERR(OR)?S?|UNCERT(AINTY)?|SIGMA|RMS|I?VAR(IANCE|_.*)?|STAT|DQ|QUALITY|FLAGS?|MASK|BPM|WHT|WEIGHTS?|WMAP"
    r"|CTX|CON|AREA|SAMP|TIME|WCSDVARR|D2IMARR)"
)


def is_companion(name: str) -> bool:
    return _COMPANION.fullmatch(name.upper()) is not None
