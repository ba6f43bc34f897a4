"""Sorting events into kinds: the residual pass, and "more like this"."""
