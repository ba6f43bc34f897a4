"""From the peaks of a score to events, and their table."""
