"""The signals that end a run, for a process of nodes and for the command that started it."""

from __future__ import annotations

import signal
from typing import Any


def record_stop_signals(received: list[int]) -> dict[int, Any]:
    """From now on, append each such signal to `received`. Returns the handlers that it replaces."""

    def record(number: int, _frame: object) -> None:
        received.append(number)

    numbers = [signal.SIGINT, signal.SIGTERM]
    # Under `nohup` a hang-up is ignored, and must stay so.
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    previous_handlers: dict[int, Any] = {}
    for number in numbers:
        previous_handlers[number] = signal.signal(number, record)
    return previous_handlers
