"""Bytes to trace rows."""
