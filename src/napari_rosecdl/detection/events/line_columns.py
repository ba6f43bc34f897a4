"""The columns of a line in the table of events. They stand apart so that the panel has them without torch."""

LINE_COLUMNS = ["y_from", "x_from", "y_to", "x_to", "width"]
