"""What is measured at each place of a signal."""
