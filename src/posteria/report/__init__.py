"""One self-contained page on a finished recipe: what each system gets wrong, and why."""
