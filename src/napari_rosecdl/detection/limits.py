"""Stated limits. Past these sizes a run is refused at once, where it would take hours or all the memory."""

MAX_ATOM_SIZE = 512
"""Pixels along one side of an image's atom."""
MAX_SIGNAL_ATOM_SIZE = 32_768
MAX_ATOMS = 64
MAX_CHANNELS = 256
MAX_DICTIONARY_VALUES = 1 << 28
"""Bounds the atoms' table of cross-correlations, 4 K² values per atom pixel, and the atoms themselves."""
MAX_BATCH_VALUES = 1 << 28
LEAST_ATOM_SIZE = 3
LEAST_SIDE = 16
"""The shortest convolved axis in which a pattern can be seen to repeat."""
LEAST_ACCEPTED = 2
"""The events that a lesson needs: one to learn from, and one to leave out."""
LOW_BELOW = 0.5
"""A confidence under this is low, and comes with a note."""
