"""From any array to flat planes in even units: axes, tiles, missing pixels, background, noise and the sample."""
