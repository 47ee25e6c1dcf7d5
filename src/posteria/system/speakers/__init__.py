"""Fitting a speaker's features to a system."""
