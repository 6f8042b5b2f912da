"""Each member of a neighbourhood, regressed on the others."""
