"""What a trained system is, how it is stored, and aligning and decoding with it."""
