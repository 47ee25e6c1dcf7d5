"""Word error rates, their intervals, and the table of results."""
