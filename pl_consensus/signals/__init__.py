"""From messages and cells to rows of readings, which both halves take."""
