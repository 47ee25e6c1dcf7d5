"""Who speaks when, from cepstra and a detector's local speakers."""
