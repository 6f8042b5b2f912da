"""Which nodes run in which process, and starting those processes."""
