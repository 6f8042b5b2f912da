"""`pl-consensus run`."""

from __future__ import annotations

import argparse
from pathlib import Path

from pl_consensus.cli.common import config_of, require_ros
from pl_consensus.cli.expect import Expectation
from pl_consensus.errors import InputError
from pl_consensus.ros.startup.plan import plan_fleet, plan_robot
from pl_consensus.ros.startup.supervisor import supervise


def main(arguments: argparse.Namespace) -> int:
    """Plan a fleet and run it."""
    config = config_of(arguments)
    require_ros("run")
    expectation = Expectation(arguments, config.model)
    is_one_robot = arguments.sensor or arguments.input_namespace
    if is_one_robot and (expectation.path or config.record):
        flag = "--sensor" if arguments.sensor else "--input-namespace"
        raise InputError(f"{flag} starts no monitor or recorder, so it takes no --expect or record")
    planning = (
        plan_robot(config, arguments.sensor or [], arguments.input_namespace)
        if is_one_robot
        else plan_fleet(config, [expectation.path])
    )
    with planning as plan:
        print("\n".join(plan.opening_lines()), flush=True)
        code = supervise(plan, ["--ros-args", *arguments.ros_args] if arguments.ros_args else [])
        return code or expectation.check(Path(config.out))
