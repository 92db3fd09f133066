"""Disciplines, generated streams and sizing."""
