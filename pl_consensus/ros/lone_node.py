"""A plain node for a command that only listens or publishes, and runs no fleet."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions


@contextmanager
def lone_node(name: str, **options: Any) -> Iterator[Any]:
    """The process's only node. Ctrl-C stays Python's `KeyboardInterrupt`."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(name, **options)
    try:
        yield node
    finally:
        node.destroy_node()
        rclpy.shutdown()
