"""The engine for logs with a line per request: splitters, layouts and the compiled scanner."""
