"""Other dictionary learners. Each takes a problem, a seed and a time limit, and gives a trace."""
