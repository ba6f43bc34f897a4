"""Filling in chosen pixels from their surroundings."""
