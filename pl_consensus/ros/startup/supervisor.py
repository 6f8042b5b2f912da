"""Starts a plan's processes without launch_ros, and leaves none behind."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence

from pl_consensus.ros.process import BAD_INPUT, ProcessPlan
from pl_consensus.ros.signals import record_stop_signals
from pl_consensus.ros.startup.plan import Plan
from pl_consensus.signals.cells import some

#: Seconds that the monitor's process gets to end when asked. A round figure, and a generous one,
#: as it writes the results and draws the report first.
MONITOR_STOP_TIMEOUT = 60.0
#: The same for processes of sensors, which have only their checkpoints to write. Also round.
SENSOR_STOP_TIMEOUT = 10.0
# Seconds between looks at the children. A round figure, too short for a user to notice.
_POLL_PERIOD = 0.05
# The first Ctrl-C asks the children to end, a second is often a slip, and the third kills them.
_SIGNALS_TO_KILL = 3
# A shell reports a command that a signal has ended as this plus the signal's number.
_SIGNAL_EXIT_BASE = 128


def supervise(plan: Plan, ros_arguments: Sequence[str] = ()) -> int:
    """Run until the first process ends or a signal comes, and return the exit code.

    The fleet goes on when a process of sensors dies, as it would on robots.
    """
    signals: list[int] = []
    previous_handlers = record_stop_signals(signals)
    children: list[subprocess.Popen[bytes]] = []
    try:
        for process in plan.processes:
            children.append(_start(process, plan.environment, ros_arguments))
        refused = _wait(plan, children, signals)
    finally:
        # The monitor goes first, so that it writes its results while the fleet is still whole.
        _stop(children[:1], MONITOR_STOP_TIMEOUT, signals)
        _stop(children[1:], SENSOR_STOP_TIMEOUT, signals)
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)
    return _exit_code(plan, children[0].returncode, signals, refused=refused)


def _start(
    process: ProcessPlan, environment: dict[str, str], ros_arguments: Sequence[str]
) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "pl_consensus.ros.host", str(process.file), *ros_arguments]
    # In a session of its own a child does not get the terminal's Ctrl-C, so we choose the order.
    return subprocess.Popen(
        command,
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        start_new_session=True,
    )


def _wait(plan: Plan, children: Sequence[subprocess.Popen[bytes]], signals: list[int]) -> bool:
    """Wait for the end. Returns whether a process of sensors refused its parameters."""
    running = dict(zip(children[1:], plan.processes[1:], strict=True))
    while children[0].poll() is None and not signals:
        time.sleep(_POLL_PERIOD)
        ended = [child for child in running if child.poll() is not None]
        for child in ended:
            if child.returncode == BAD_INPUT:
                return True
            process = running.pop(child)
            names = some(node.parameters["name"] for node in process.nodes)
            print(f"warning: the process of {names} ended with {child.returncode}", file=sys.stderr)
    return False


def _stop(children: Sequence[subprocess.Popen[bytes]], timeout: float, signals: list[int]) -> None:
    """Ask, then kill: after `timeout` seconds, or when the user insists."""
    for child in children:
        with contextlib.suppress(ProcessLookupError):
            # Unlike SIGINT, this ends a Python that has only just started without a traceback.
            child.terminate()
    deadline = time.monotonic() + timeout
    for child in children:
        while child.poll() is None:
            if time.monotonic() >= deadline or len(signals) >= _SIGNALS_TO_KILL:
                break
            time.sleep(_POLL_PERIOD)
        child.kill()
        child.wait()


def _exit_code(plan: Plan, returncode: int, signals: list[int], *, refused: bool) -> int:
    """The command's exit code. `returncode` is the first process's: -N if signal N killed it."""
    if signals and returncode <= 0:
        ended_as_asked = returncode in (0, -signal.SIGTERM)
        if plan.endless and ended_as_asked:
            return 0  # A signal is the normal end of such a run.
        return _SIGNAL_EXIT_BASE + signals[0]
    killed = returncode < 0
    if killed:
        name = plan.processes[0].name
        print(f"error: the process {name} was killed by signal {-returncode}", file=sys.stderr)
    if refused:
        return BAD_INPUT
    return 1 if killed else returncode
