"""What a sensor knows of its neighbours, and the checks on what they send."""
