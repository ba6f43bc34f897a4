import tracemalloc

import numpy as np
import pytest

from napari_rosecdl import RoseCDLError, read


@pytest.fixture
def image():
    return np.random.default_rng(0).integers(0, 60_000, (48, 64), dtype=np.uint16)


@pytest.fixture
def large_image():
    """Just past the size up to which a file is loaded at once, and quick to compress."""
    return np.add.outer(np.arange(3000, dtype=np.int32) * 4096, np.arange(3000, dtype=np.int32))


@pytest.fixture
def peak_bytes():
    """The result of a call, and the most that Python and NumPy allocated during it."""

    def measure(call):
        tracemalloc.start()
        try:
            return call(), tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    return measure


@pytest.fixture
def refusal(peak_bytes):
    """The message with which a file is refused: one line that names it, reached without a large allocation."""

    def refuse(path):
        def attempt():
            with pytest.raises(RoseCDLError) as caught:
                read(path)
            return str(caught.value)

        # Once unmeasured, so that importing the format's library is not counted.
        attempt()
        message, peak = peak_bytes(attempt)
        assert message.startswith(f"{path}: ")
        assert "\n" not in message
        assert peak < 20e6
        return message

    return refuse
