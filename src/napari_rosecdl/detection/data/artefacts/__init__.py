"""What instruments add to their data, measured once and taken off at every read."""
