"""The fleet that a configuration means."""
