"""Lexical models: posteriors in, a score for each frame and HMM state out."""
