"""One module per family of formats. Each lists its own in `FORMATS`, and is cheap to import."""
