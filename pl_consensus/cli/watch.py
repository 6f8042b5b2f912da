"""`pl-consensus watch`."""

from __future__ import annotations

import argparse
import os
import sys

from pl_consensus.cli.common import config_of, require_ros
from pl_consensus.ros.host import host
from pl_consensus.ros.startup.plan import plan_watch


def main(arguments: argparse.Namespace) -> int:
    """Watch one robot until Ctrl-C, in this process."""
    config = config_of(arguments)
    require_ros("watch")
    with plan_watch(config, arguments.input_namespace) as plan:
        print("\n".join(plan.opening_lines()), flush=True)
        os.environ.update(plan.environment)
        ros_arguments = ["--ros-args", *arguments.ros_args] if arguments.ros_args else []
        return host(plan.processes[0].nodes, [sys.argv[0], *ros_arguments], follow_parent=False)
