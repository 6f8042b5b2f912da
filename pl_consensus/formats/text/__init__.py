"""Text as people save it: encodings, rows and times."""
