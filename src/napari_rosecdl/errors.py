"""What the package raises and warns of on purpose, and what its libraries' errors mean."""

_NO_MEMORY = "out of memory", "can't allocate memory", "_ALLOC_FAILED", "CUFFT_INTERNAL_ERROR"
"""cuFFT gives the last when it has no room for a plan."""


class RoseCDLError(ValueError):
    """Data, a file or a setting that cannot be used. The message names the cause and the cure."""


class RoseCDLWarning(UserWarning):
    """The run went through, but its result may not mean what it usually does."""


UNREADABLE = "A part of the data could not be read."
"""A note on whatever exception the library of lazy data raises."""


def brief(error: BaseException) -> str:
    return " ".join(str(error).split())[:160] or type(error).__name__


def is_out_of_memory(error: BaseException) -> bool:
    if isinstance(error, RuntimeError):
        return any(words in str(error) for words in _NO_MEMORY)
    return isinstance(error, MemoryError)


def fault_of_installation(error: BaseException) -> str | None:
    """The cause and the cure, for an error that no data and no setting is to blame for."""
    if isinstance(error, OSError) and "WinError 1114" in str(error):
        return (
            "torch cannot be loaded after this version of Qt, which brings an old C++ runtime (WinError 1114). Run: "
            'pip install --upgrade "PyQt6>=6.11", remove any other Qt binding, and start again.'
        )
    return None
