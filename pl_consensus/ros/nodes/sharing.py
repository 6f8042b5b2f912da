"""Endpoints that the nodes of one process share, in a fleet without services.

DDS compares each new publisher with every subscription of its process, and the reverse, so the
time to start goes with the product of their numbers.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from pl_consensus.ros.nodes.convert import from_ros

Listener = Callable[[Any], None]


class SharedEndpoints:
    """One publisher for a topic of the whole system, and one subscription for any topic."""

    def __init__(self) -> None:
        self._publishers: dict[str, Any] = {}
        self._listeners: dict[str, list[Listener]] = {}
        self._subscribers: dict[str, Callable[[Listener], Any]] = {}
        self._reported: set[str] = set()

    def publisher(self, name: str, create: Callable[[], Any]) -> Any:
        """The first one that was made for this topic."""
        if name not in self._publishers:
            self._publishers[name] = create()
        return self._publishers[name]

    def listen(self, name: str, subscribe: Callable[[Listener], Any], listener: Listener) -> None:
        """Have a topic's messages in the protocol's form, from `connect` on."""
        self._subscribers.setdefault(name, subscribe)
        self._listeners.setdefault(name, []).append(listener)

    def reporter(self, name: str) -> Listener:
        """Hands a topic's messages to this process's listeners, which then need no subscription."""
        self._reported.add(name)
        return partial(_deliver, self._listeners.setdefault(name, []))

    def connect(self) -> None:
        """Subscribe, once all the nodes are there."""
        for name, subscribe in self._subscribers.items():
            if name not in self._reported:
                subscribe(partial(_deliver, self._listeners[name]))


def _deliver(listeners: list[Listener], message: Any) -> None:
    converted = from_ros(message) if listeners else None
    for listener in listeners:
        listener(converted)
