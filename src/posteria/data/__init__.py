"""Kaldi data dirs, and what dataset scripts need to make them."""
