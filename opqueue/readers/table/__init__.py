"""The table engine: finds the header, gives columns their roles, and turns rows into requests."""
