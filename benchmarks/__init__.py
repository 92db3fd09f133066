"""Benchmarks and experiments. Not part of the package; run them from a checkout."""

from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
DATA = CHECKOUT / "benchmarks" / "data"
