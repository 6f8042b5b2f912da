"""From rows to estimates. `consensus/` has the paper's estimators, and the rest serves them."""
