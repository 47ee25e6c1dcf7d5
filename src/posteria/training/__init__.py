"""Training whole systems from data dirs, lang dirs and alignments."""
