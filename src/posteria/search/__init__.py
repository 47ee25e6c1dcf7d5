"""Scores and a graph in, a path out. Nothing here knows which model made the scores."""
