"""How often inference is right on simulated systems, and whether it finds what is not there."""
