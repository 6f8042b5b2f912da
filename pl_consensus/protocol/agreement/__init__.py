"""One sensor's side of each consensus method."""
