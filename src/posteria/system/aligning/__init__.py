"""Finding the times of known words, and whether they are said at all."""
