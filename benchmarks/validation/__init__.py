"""Predict other worker counts and loads from one recording, then run them on real servers."""
