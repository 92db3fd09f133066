"""Law checks, inference, model fit and findings."""
