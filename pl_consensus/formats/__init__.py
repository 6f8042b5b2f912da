"""Data in and out: tables, graphs, bags, arrays, settings, checkpoints and results."""
