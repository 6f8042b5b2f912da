"""Both halves at work on a configured fleet: its description, its draft, and a table's fit."""
