"""The paper's exact analysis (Section 4) and its experiments (Section 5)."""
