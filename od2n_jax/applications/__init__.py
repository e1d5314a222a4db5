"""Two other problems of the paper, on the same search as the buses."""
