"""From arrays to events."""
