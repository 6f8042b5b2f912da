"""`pl-consensus status`."""

from __future__ import annotations

import argparse
import os
import shutil
import sys
import time
from typing import TYPE_CHECKING

from pl_consensus.cli.common import require_ros
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.report.status import STALE, status_table
from pl_consensus.ros.startup.isolation import loopback_environment

if TYPE_CHECKING:
    from pl_consensus.ros.listening import Listener

# Seconds. Each sensor speaks once in the first, and the second is for discovery on a slow network.
_ROUND = 1.2
_LONGEST_WAIT = 8.0
_CLEAR_SCREEN = "\x1b[H\x1b[J"


def main(arguments: argparse.Namespace) -> int:
    """Show the sensors that are running. Exits with 0 if all are well, and else with 1."""
    given = {name: vars(arguments)[name] for name in ("namespace", "network") if name in arguments}
    config = load_config(None, given)
    require_ros("status")
    if config.network == "loopback":
        os.environ.update(loopback_environment())
    from pl_consensus.ros.listening import listener

    with listener(config.namespace) as heard:
        if sys.stdout.isatty() and not arguments.once:
            _show_live(heard, config.namespace)
        return _show_once(heard, config.namespace)


def _nobody(namespace: str) -> str:
    domain = os.environ.get("ROS_DOMAIN_ID") or "0"
    return f"no sensor is heard in {namespace or 'any namespace'}, in ROS domain {domain}"


def _show_live(heard: Listener, namespace: str) -> None:
    """Until Ctrl-C."""
    while True:
        heard.listen(_ROUND / 2)
        width, height = shutil.get_terminal_size()
        lines = heard.lines()
        *table, total = status_table(lines, width) if lines else [_nobody(namespace)]
        print(_CLEAR_SCREEN + "\n".join([*table[: height - 2], total]), flush=True)


def _show_once(heard: Listener, namespace: str) -> int:
    """As soon as a round has brought no new sensor, and all have spoken."""
    deadline = time.monotonic() + _LONGEST_WAIT
    lines = heard.lines()
    while time.monotonic() < deadline:
        known = len(lines)
        heard.listen(_ROUND)
        lines = heard.lines()
        if lines and len(lines) == known and all(line.level < STALE for line in lines):
            break
    if not lines:
        print(f"error: {_nobody(namespace)}", file=sys.stderr)
        return 1
    print("\n".join(status_table(lines)))
    return int(any(line.level for line in lines))
