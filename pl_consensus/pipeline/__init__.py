"""A reading's way through one sensor, and the same for a whole table."""
