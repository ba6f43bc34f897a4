"""What ordinary data is like, and the score, threshold and confidence that follow from it."""
