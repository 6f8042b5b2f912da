"""What exists only for an older release."""
