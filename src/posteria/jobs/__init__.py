"""Spreading work over threads and a cluster's jobs, and resuming a recipe."""
