"""Finding unknown words with a system and its graph."""
