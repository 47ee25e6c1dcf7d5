"""Decision trees that tie the states of triphones."""
