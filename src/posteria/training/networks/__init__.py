"""Training neural networks: one optimiser, one loop over epochs and one sequence loss."""
