"""`python -m napari_rosecdl.cli`, for where the `rosecdl` script is not on the path."""

import sys

from napari_rosecdl.cli import main

if __name__ == "__main__":
    sys.exit(main())
