"""Cells and other separate objects: their outlines, their measurements, and how unusual each is."""
