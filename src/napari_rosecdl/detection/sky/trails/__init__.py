"""Straight trails, sought in the data itself and followed from end to end, whatever the tiles."""
