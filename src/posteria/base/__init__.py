"""What every layer builds on: files, formats, options, caches and small numerics."""
