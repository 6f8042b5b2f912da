"""Makes a process's nodes, spins them, and closes them."""

from __future__ import annotations

import gc
import importlib
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from pl_consensus.errors import InputError
from pl_consensus.formats.progress import progress_bar
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.nodes.sharing import SharedEndpoints
from pl_consensus.ros.process import NodePlan
from pl_consensus.signals.names import certifiable

# Seconds between looks at whether to stop. A round figure: Ctrl-C feels immediate, and an idle
# process wakes only ten times a second.
_WATCH_PERIOD = 0.1
# Each endpoint that is destroyed is announced with a list of all the others, so the time to shut
# down goes with the square of their number. Past this many subscriptions it could take most of the
# 10 s that launch allows. The process then just exits, and the others notice its silence.
_MOST_SUBSCRIPTIONS_TO_DESTROY = 400


def run_nodes(plans: Sequence[NodePlan], argv: list[str], should_stop: Callable[[], bool]) -> int:
    """Spin the nodes until one ends the run, or until `should_stop`. Returns the exit code."""
    arguments = _arguments_with_enclave(argv, plans[0])
    with _security_explained():
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    nodes: list[FleetNode] = []
    shared = SharedEndpoints()
    try:
        with progress_bar("starting nodes") as advance, _security_explained():
            for plan in plans:
                if should_stop():
                    break
                nodes.append(_create_node(plan, shared))
                advance(len(nodes), len(plans))
        shared.connect()
        executor = make_executor()
        for node in nodes:
            executor.add_node(node)
        # The nodes' objects live for ever, so the collector need not go through them again.
        gc.freeze()
        _spin(executor, nodes, should_stop)
    finally:
        for node in nodes:
            node.close()
    exit_code = max((node.exit_code or 0 for node in nodes), default=0)
    _shut_down(executor, nodes, exit_code)
    return exit_code


@contextmanager
def _security_explained() -> Iterator[None]:
    """With security on, rcl fails to start without the keys, and DDS without its plugins."""
    try:
        yield
    except RuntimeError as error:
        if os.environ.get("ROS_SECURITY_ENABLE") != "true":
            raise
        cause = str(error).partition(", at /")[0]
        raise InputError(
            f"ROS 2 cannot start with ROS_SECURITY_ENABLE=true ({cause}). It needs keys for the "
            "enclaves of pl-consensus policy, in this ROS domain, and a middleware that was built "
            "with security, which pip's is not"
        ) from None


def _create_node(plan: NodePlan, shared: SharedEndpoints) -> FleetNode:
    """The module is imported here, so that a sensor's process loads nothing of the monitor's."""
    module = importlib.import_module(f"pl_consensus.ros.nodes.{plan.kind}")
    node_class = getattr(module, f"{plan.kind.title()}Node")
    return node_class(plan, shared)


def make_executor() -> Any:
    """The events executor, which is three times as fast, where the distribution has it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


def _spin(executor: Any, nodes: Sequence[FleetNode], should_stop: Callable[[], bool]) -> None:
    # A sensor never ends a run, and a process may have a thousand of them.
    central_nodes = [node for node in nodes if node.plan.kind != "sensor"]
    while not should_stop():
        if any(node.exit_code is not None for node in central_nodes):
            return
        if isinstance(executor, SingleThreadedExecutor):
            # Other ways to spin for a while start again at the first node, and starve the last.
            executor.spin_once(timeout_sec=_WATCH_PERIOD)
        else:
            executor.spin_until_future_complete(Future(), timeout_sec=_WATCH_PERIOD)


def _shut_down(executor: Any, nodes: Sequence[FleetNode], exit_code: int) -> None:
    """Destroy the nodes, or end the process on the spot if that would take long."""
    subscription_count = sum(len(list(node.subscriptions)) for node in nodes)
    if subscription_count > _MOST_SUBSCRIPTIONS_TO_DESTROY:
        sys.stdout.flush()
        os._exit(exit_code)
    executor.shutdown()
    for node in nodes:
        node.destroy_node()
    rclpy.shutdown()


def _arguments_with_enclave(argv: list[str], plan: NodePlan) -> list[str]:
    """The command line, with the enclave that `pl-consensus policy` gives this process."""
    if "--enclave" in argv or "-e" in argv:
        return argv
    enclave = plan.enclave or _remapped_namespace(argv) or plan.namespace
    if not enclave:
        return argv
    return [*argv[:1], "--ros-args", "-e", certifiable(enclave), "--", *argv[1:]]


def _remapped_namespace(argv: list[str]) -> str:
    """The namespace that `-r __ns:=/name` gives on the command line, or an empty text."""
    for argument in argv:
        if "__ns:=/" in argument:
            return argument.rpartition("__ns:=")[2]
    return ""
