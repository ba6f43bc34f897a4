"""Axes, boxes, tiles, filters, and running tiles on threads or dask. Nothing here knows of rarity."""
