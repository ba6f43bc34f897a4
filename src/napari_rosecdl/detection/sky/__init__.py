"""Stars and their width, what is no star (hits, trails and a detector's faults), and its repair."""
