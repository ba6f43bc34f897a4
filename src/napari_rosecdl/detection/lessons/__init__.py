"""What a few verdicts teach, and how that changes the score of other data."""
