"""One sensor as a state machine: events in, messages out. No I/O and no clock."""
