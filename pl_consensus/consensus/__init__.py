"""The paper's half: local estimates, and agreement on them. `estimators/` is its core."""
