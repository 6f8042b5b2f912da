"""The paper's estimators: the local fit (3), linear (4) and max (5) consensus, and ADMM (6)."""
