"""The patterns that repeat: their size, seeds, λ, fitting and encoding."""
