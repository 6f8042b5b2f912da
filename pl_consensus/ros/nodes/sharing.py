"""What the nodes of one process share: quick timers, and in a fleet without services, endpoints.

To wake a process takes longer than most timers' work. And DDS compares each new publisher with
every subscription of its process, so the time to start goes with the product of their numbers.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from pl_consensus.ros.nodes.convert import from_ros

Callback = Callable[[Any], None]


class SharedEndpoints:
    """One publisher for a topic of the whole system, and one subscription for any topic.

    Callbacks take the protocol's messages. They all get the same object, and must not change it.
    """

    def __init__(self) -> None:
        # All of these go by the topic's name.
        self._publishers: dict[str, Any] = {}
        self._callbacks: dict[str, list[Callback]] = {}
        self._subscribe_functions: dict[str, Callable[[Callback], Any]] = {}
        self._delivered_directly: set[str] = set()
        #: By their period.
        self._timer_callbacks: dict[float, list[Callable[[], None]]] = {}

    def add_timer_callback(
        self, period: float, callback: Callable[[], None], start: Callable[[Any], Any]
    ) -> None:
        """Have it called with all the others of this period. `start` can make their timer."""
        if period not in self._timer_callbacks:
            self._timer_callbacks[period] = []
            start(partial(_call_each, self._timer_callbacks[period]))
        self._timer_callbacks[period].append(callback)

    def publisher(self, name: str, create: Callable[[], Any]) -> Any:
        """The first one that was made for this topic."""
        if name not in self._publishers:
            self._publishers[name] = create()
        return self._publishers[name]

    def add_callback(
        self, name: str, callback: Callback, subscribe: Callable[[Callback], Any]
    ) -> None:
        """Have a topic's messages from `connect` on. `subscribe` can make the subscription."""
        self._subscribe_functions.setdefault(name, subscribe)
        self._callbacks.setdefault(name, []).append(callback)

    def direct_delivery(self, name: str) -> Callback:
        """For the publisher of a topic: hands a message to this process's callbacks, as it is.

        They then need no subscription.
        """
        self._delivered_directly.add(name)
        # Nodes that are made later add their callbacks to this same list.
        callbacks = self._callbacks.setdefault(name, [])
        return partial(_deliver, callbacks)

    def connect(self) -> None:
        """Subscribe, once all the nodes are there."""
        for name, subscribe in self._subscribe_functions.items():
            if name not in self._delivered_directly:
                subscribe(partial(_convert_and_deliver, self._callbacks[name]))


def _call_each(callbacks: list[Callable[[], None]]) -> None:
    for callback in callbacks:
        callback()


def _deliver(callbacks: list[Callback], message: Any) -> None:
    for callback in callbacks:
        callback(message)


def _convert_and_deliver(callbacks: list[Callback], ros_message: Any) -> None:
    _deliver(callbacks, from_ros(ros_message))
