"""Runs one process of a plan, or a single node for `ros2 run`."""

from __future__ import annotations

import os

# The matrices are tiny, and a BLAS thread pool in each process would only fight for the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
from collections.abc import Sequence
from pathlib import Path

from pl_consensus.errors import InputError
from pl_consensus.ros.process import BAD_INPUT, NodePlan, read_process
from pl_consensus.ros.signals import record_stop_signals
from pl_consensus.tidying import tidy_less_often


def host(plans: Sequence[NodePlan], argv: list[str], *, follow_parent: bool) -> int:
    """Spin the nodes until one ends the run, a signal comes, or the launcher dies.

    `argv` is a command line, with any `--ros-args`.
    """
    parent = os.getppid()
    signals: list[int] = []
    record_stop_signals(signals)

    def should_stop() -> bool:
        if signals:
            return True
        # A process whose parent has died is given another.
        return follow_parent and os.getppid() != parent

    # These take a second, in which Ctrl-C must find the handlers in place.
    from pl_consensus.formats.text.decoding import tolerate_any_text
    from pl_consensus.ros.startup.isolation import check_middleware

    tolerate_any_text()
    try:
        check_middleware()
        from pl_consensus.ros.spinning import run_nodes

        return run_nodes(plans, argv, should_stop)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT


def main() -> int:
    """Run the process that the plan file on the command line describes."""
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_file():
        print("error: host is started by pl-consensus run and by the launch files", file=sys.stderr)
        return BAD_INPUT
    tidy_less_often()
    plans = read_process(Path(sys.argv[1]))
    return host(plans, sys.argv, follow_parent=True)


def sensor_main() -> int:
    """One sensor, set up by its ROS parameters."""
    return host([NodePlan("sensor", "", {})], sys.argv, follow_parent=False)


def source_main() -> int:
    """A source for the fleet file in the parameter `config`."""
    return host([NodePlan("source", "/fleet", {})], sys.argv, follow_parent=False)


def monitor_main() -> int:
    """A monitor for the fleet file in the parameter `config`."""
    return host([NodePlan("monitor", "/fleet", {})], sys.argv, follow_parent=False)


if __name__ == "__main__":
    sys.exit(main())
