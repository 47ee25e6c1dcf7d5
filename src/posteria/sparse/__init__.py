"""Sparse coding of posteriors: solvers, dictionaries, and the models built on them."""
