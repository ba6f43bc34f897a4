"""One module per file format, each with a `read(path)` that returns the datasets of the file."""
