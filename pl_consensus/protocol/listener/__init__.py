"""A fleet as the monitor sees it."""
