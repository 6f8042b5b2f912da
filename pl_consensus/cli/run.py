"""`pl-consensus run`."""

from __future__ import annotations

import argparse
import importlib.util
from pathlib import Path

from pl_consensus.cli.common import config_of
from pl_consensus.cli.expect import Expectation
from pl_consensus.errors import InputError
from pl_consensus.ros.startup.plan import plan_fleet, plan_robot
from pl_consensus.ros.startup.supervisor import supervise


def main(arguments: argparse.Namespace) -> int:
    """Plan a fleet and run it."""
    config = config_of(arguments)
    if not all(map(importlib.util.find_spec, ("rclpy", "pl_consensus.msg"))):
        raise InputError(
            "run needs ROS 2, which pip provides only on Linux x86_64 with Python 3.10 to 3.13: "
            "build the package with colcon, or use pl-consensus fit"
        )
    expectation = Expectation(arguments, config.model)
    if arguments.sensor and (expectation.path or config.record):
        raise InputError(
            "--sensor starts no monitor or recorder, so it takes no --expect or record"
        )
    planning = (
        plan_robot(config, arguments.sensor or [], arguments.input_namespace)
        if arguments.sensor or arguments.input_namespace
        else plan_fleet(config, [expectation.path])
    )
    with planning as plan:
        print("\n".join(plan.opening_lines()), flush=True)
        code = supervise(plan, ["--ros-args", *arguments.ros_args] if arguments.ros_args else [])
        return code or expectation.check(Path(config.out))
