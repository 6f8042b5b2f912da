"""What a sensor should read, given its neighbours."""
