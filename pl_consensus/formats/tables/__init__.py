"""Tables of readings."""
