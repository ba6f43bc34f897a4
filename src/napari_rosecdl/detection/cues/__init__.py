"""Independent witnesses of rarity, one to a file."""
