"""Makes a process's nodes, spins them, and closes them."""

from __future__ import annotations

import gc
import importlib
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from pl_consensus.errors import InputError
from pl_consensus.io.progress import progress_bar
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.sharing import SharedEndpoints
from pl_consensus.ros.process import NodePlan

_WATCH_PERIOD = 0.1
# Each endpoint that is destroyed is announced with a list of all the others. Past this many, the
# process just exits, and the other processes notice its silence.
_MOST_ENDPOINTS_TO_DESTROY = 600


def _create(plan: NodePlan, shared: SharedEndpoints) -> FleetNode:
    module = importlib.import_module(f"pl_consensus.ros.nodes.{plan.kind}")
    return getattr(module, f"{plan.kind.title()}Node")(plan, shared)


def make_executor() -> Any:
    """The events executor, which is three times as fast, where the distribution has it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


def _spin(executor: Any, done: Callable[[], bool]) -> None:
    while not done():
        if isinstance(executor, SingleThreadedExecutor):
            # Other ways to spin for a while start again at the first node, and starve the last.
            executor.spin_once(timeout_sec=_WATCH_PERIOD)
        else:
            executor.spin_until_future_complete(Future(), timeout_sec=_WATCH_PERIOD)


def _with_enclave(plan: NodePlan) -> list[str]:
    """The command line, with the enclave that `pl-consensus policy` gives this process."""
    moved = [word.rpartition("__ns:=")[2] for word in sys.argv if "__ns:=/" in word]
    enclave = plan.enclave or (moved[0] if moved else plan.namespace)
    chosen = not enclave or {"--enclave", "-e"}.intersection(sys.argv)
    return sys.argv if chosen else [*sys.argv[:1], "--ros-args", "-e", enclave, "--", *sys.argv[1:]]


def run_nodes(plans: Sequence[NodePlan], stopped: Callable[[], bool]) -> int:
    """Spin the nodes until one ends the run, or it is `stopped`. Returns the exit code."""
    rclpy.init(args=_with_enclave(plans[0]), signal_handler_options=SignalHandlerOptions.NO)
    nodes: list[FleetNode] = []
    shared = SharedEndpoints()
    try:
        with progress_bar("starting nodes") as advance:
            for plan in plans:
                if stopped():
                    break
                nodes.append(_create(plan, shared))
                advance(len(nodes), len(plans))
        shared.connect()
        executor = make_executor()
        for node in nodes:
            executor.add_node(node)
        # The nodes' objects live for ever, so the collector need not go through them again.
        gc.freeze()
        enders = [node for node in nodes if node.plan.kind != "sensor"]
        _spin(executor, lambda: stopped() or any(node.exit_code is not None for node in enders))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        for node in nodes:
            node.close()
    code = max((node.exit_code or 0 for node in nodes), default=0)
    if sum(len(list(node.subscriptions)) for node in nodes) > _MOST_ENDPOINTS_TO_DESTROY:
        sys.stdout.flush()
        os._exit(code)
    executor.shutdown()
    for node in nodes:
        node.destroy_node()
    rclpy.shutdown()
    return code
