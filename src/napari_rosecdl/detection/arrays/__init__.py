"""Boxes, filters and patches on plain arrays. Nothing here knows of rarity."""
