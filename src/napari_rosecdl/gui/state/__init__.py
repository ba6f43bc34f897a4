"""What the panel knows and computes, with no Qt in it."""
