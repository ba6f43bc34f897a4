"""Stars and their width, and what is no star: hits, trails and a detector's faults."""
