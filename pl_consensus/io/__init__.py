"""Files: configuration, tables, graphs, bags, checkpoints and results."""
