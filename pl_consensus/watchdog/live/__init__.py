"""What a robot acts on: `faulty`, repaired messages and each sensor's health."""
