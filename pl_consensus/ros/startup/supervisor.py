"""Starts a plan's processes without launch_ros, and leaves none behind."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence

from pl_consensus.ros.startup.plan import Plan
from pl_consensus.text.cells import some

_POLL_PERIOD = 0.05
_PATIENCE_OF_MONITOR = 60.0
_PATIENCE = 10.0
_BAD_INPUT = 2


def supervise(plan: Plan, ros_arguments: Sequence[str] = ()) -> int:
    """Run until the first process ends or a signal comes, and return the exit code.

    The fleet goes on when a process of sensors dies, as it would on robots.
    """
    signals: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: signals.append(received))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN
    }
    children: list[subprocess.Popen[bytes]] = []
    try:
        for process in plan.processes:
            # In a session of its own a child does not get the terminal's Ctrl-C. We pass it on,
            # to the monitor first, so that it writes its results while the fleet is still whole.
            command = [sys.executable, "-m", "pl_consensus.ros.host", str(process.file)]
            children.append(
                subprocess.Popen(
                    [*command, *ros_arguments],
                    env=os.environ | plan.environment,
                    stdin=subprocess.DEVNULL,
                    start_new_session=True,
                )
            )
        refused = _watch(plan, children, signals)
    finally:
        _stop(children[:1], _PATIENCE_OF_MONITOR, signals)
        _stop(children[1:], _PATIENCE, signals)
        for number, handler in handlers.items():
            signal.signal(number, handler)
    code = children[0].returncode
    if signals and code <= 0:
        return 0 if plan.endless and code in (0, -signal.SIGTERM) else 128 + signals[0]
    if code < 0:
        print(
            f"error: the process {plan.processes[0].name} was killed by signal {-code}",
            file=sys.stderr,
        )
    return _BAD_INPUT if refused else code if code >= 0 else 1


def _watch(plan: Plan, children: Sequence[subprocess.Popen[bytes]], signals: list[int]) -> bool:
    """Wait for the end. Returns whether a process refused its parameters."""
    running = dict(zip(children[1:], plan.processes[1:], strict=True))
    while children[0].poll() is None and not signals:
        time.sleep(_POLL_PERIOD)
        for child in [child for child in running if child.poll() is not None]:
            if child.returncode == _BAD_INPUT:
                return True
            names = some(node.parameters["name"] for node in running.pop(child).nodes)
            print(f"warning: the process of {names} ended with {child.returncode}", file=sys.stderr)
    return False


def _stop(children: Sequence[subprocess.Popen[bytes]], patience: float, signals: list[int]) -> None:
    """Ask, then kill: when patience runs out, or on a third Ctrl-C."""
    for child in children:
        with contextlib.suppress(ProcessLookupError):
            # Unlike SIGINT, this ends a Python that has only just started without a traceback.
            child.terminate()
    deadline = time.monotonic() + patience
    for child in children:
        while child.poll() is None and time.monotonic() < deadline and len(signals) < 3:
            time.sleep(_POLL_PERIOD)
        child.kill()
        child.wait()
