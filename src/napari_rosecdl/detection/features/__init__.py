"""What is measured at each place of an image, one measurement to a file."""
