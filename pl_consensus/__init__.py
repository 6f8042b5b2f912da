"""Pseudo-likelihood consensus for sensor networks."""
