"""Lexicons and language models, in Kaldi's dict dirs and lang dirs."""
