"""What happened in a trace, with no probabilistic assumption."""
