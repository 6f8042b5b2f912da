"""Text as people save it: encodings, rows, cells and names."""
