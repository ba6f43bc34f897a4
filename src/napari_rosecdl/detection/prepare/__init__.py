"""From any array to flat planes in even units: missing pixels, background, noise and the sample."""
