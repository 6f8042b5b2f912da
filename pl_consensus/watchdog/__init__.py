"""The watchdog's half: from rows to verdicts and clean values. Begin with `watchdog.py`."""
