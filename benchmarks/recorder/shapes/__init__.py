"""Real servers in the shapes that sites run, each recorded beside the truth about it."""
