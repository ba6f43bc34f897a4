"""What the package raises and warns of on purpose."""


class RoseCDLError(ValueError):
    """Data, a file or a setting that cannot be used. The message names the cause and the cure."""


class RoseCDLWarning(UserWarning):
    """The run went through, but its result may not mean what it usually does."""
