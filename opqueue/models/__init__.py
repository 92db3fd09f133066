"""Formulas for queues and networks."""
