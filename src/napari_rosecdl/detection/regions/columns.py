"""What the table of events and a review agree on. It stands apart so that the panel has it without torch."""

LINE_COLUMNS = ["y_from", "x_from", "y_to", "x_to", "width"]
NO_PATTERN = NO_CHANNEL = -1
