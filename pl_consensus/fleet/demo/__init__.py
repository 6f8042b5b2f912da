"""What `pl-consensus demo` simulates, so that a newcomer needs no sensors."""
