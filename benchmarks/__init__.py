"""Benchmarks and experiments. Not part of the package; run them from a checkout."""
