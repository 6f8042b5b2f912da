"""`pl-consensus policy`."""

from __future__ import annotations

import argparse

from pl_consensus.fleet.description import describe
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.ros.startup.policy import policy
from pl_consensus.ros.startup.robot import share_of


def main(arguments: argparse.Namespace) -> int:
    """Print the sros2 policy of a fleet file."""
    fleet = describe(load_config(arguments.config, {"data": ""}))
    robot = share_of(fleet, arguments.sensor or [], arguments.input_namespace)
    print(policy(fleet, robot), end="")
    return 0
