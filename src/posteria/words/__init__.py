"""Isolated words from a few examples of each, with no lexicon and no HMM."""
