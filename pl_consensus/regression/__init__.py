"""Each member of a neighbourhood, regressed on the others and tested on rows it has not seen."""
