"""Data in and out: tables, graphs, bags, arrays, checkpoints and results."""
