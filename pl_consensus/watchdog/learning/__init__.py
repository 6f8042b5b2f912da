"""From a history of rows to a baseline. None of it is on a reading's way."""
