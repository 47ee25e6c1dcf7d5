"""Acoustic models: features in, posteriors or likelihoods out."""
