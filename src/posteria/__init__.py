"""Speech recognition on frame-level posterior probabilities."""
