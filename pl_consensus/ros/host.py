"""Runs one process of a plan, or a single node for `ros2 run`."""

from __future__ import annotations

import os

# The matrices are tiny, and a BLAS thread pool in each process would only fight for the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import gc
import importlib
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from rclpy.utilities import remove_ros_args

from pl_consensus.errors import InputError
from pl_consensus.io.progress import progress_bar
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.ros.process import NodePlan, read_process
from pl_consensus.text.decoding import tolerate_any_text

_WATCH_PERIOD = 0.1
# Each endpoint that is destroyed is announced with a list of all the others. Past this many, the
# process just exits, and the other processes notice its silence.
_MOST_ENDPOINTS_TO_DESTROY = 600


def _create(plan: NodePlan) -> FleetNode:
    module = importlib.import_module(f"pl_consensus.ros.nodes.{plan.kind}")
    return getattr(module, f"{plan.kind.title()}Node")(plan)


def make_executor() -> Any:
    """The events executor, which is three times as fast, where the distribution has it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor()
    return EventsExecutor()


def host(plans: Sequence[NodePlan], *, follow_parent: bool) -> int:
    """Spin the nodes until one ends the run, a signal comes, or the launcher dies."""
    tolerate_any_text()
    parent, signals = os.getppid(), []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda received, _: signals.append(received))

    def stopped() -> bool:
        return bool(signals) or (follow_parent and os.getppid() != parent)

    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    nodes: list[FleetNode] = []
    try:
        with progress_bar("starting nodes") as advance:
            for plan in plans:
                if stopped():
                    break
                nodes.append(_create(plan))
                advance(len(nodes), len(plans))
        executor = make_executor()
        for node in nodes:
            executor.add_node(node)
        # The nodes' objects live for ever, so the collector need not go through them again.
        gc.freeze()
        enders = [node for node in nodes if node.plan.kind != "sensor"]
        while not stopped() and all(node.exit_code is None for node in enders):
            executor.spin_until_future_complete(Future(), timeout_sec=_WATCH_PERIOD)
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


def main() -> int:
    """Run the process that the plan file on the command line describes."""
    arguments = remove_ros_args(sys.argv)[1:]
    if len(arguments) != 1 or not Path(arguments[0]).is_file():
        print("error: host is started by pl-consensus run and by the launch files", file=sys.stderr)
        return 2
    return host(read_process(Path(arguments[0])), follow_parent=True)


def sensor_main() -> int:
    """One sensor, set up by its ROS parameters."""
    return host([NodePlan("sensor", "", {})], follow_parent=False)


def source_main() -> int:
    """A source for the fleet file in the parameter `config`."""
    return host([NodePlan("source", "/fleet", {})], follow_parent=False)


def monitor_main() -> int:
    """A monitor for the fleet file in the parameter `config`."""
    return host([NodePlan("monitor", "/fleet", {})], follow_parent=False)


if __name__ == "__main__":
    sys.exit(main())
