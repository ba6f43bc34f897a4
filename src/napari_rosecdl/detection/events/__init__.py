"""From the cues to a table: calibration, weights, threshold and outlines."""
