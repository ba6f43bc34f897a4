"""From the peaks of a score to `Regions`, and their table."""
