"""Wires the packages into the functions that `opqueue` offers."""
