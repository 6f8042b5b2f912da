"""Learning which sensors are neighbours."""
