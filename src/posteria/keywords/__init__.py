"""Keyword search: where in much speech a sequence of phones, or of frames, is said."""
