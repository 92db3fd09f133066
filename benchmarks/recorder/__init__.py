"""Real servers on loopback before a small app, and a client that notes its own times."""
