"""`pl-consensus policy`."""

from __future__ import annotations

import argparse

from pl_consensus.fleet.description import describe
from pl_consensus.ros.startup.policy import policy
from pl_consensus.settings.fleet_file import load_config


def main(arguments: argparse.Namespace) -> int:
    """Print the sros2 policy of a fleet file."""
    print(policy(describe(load_config(arguments.config, {"data": ""}))), end="")
    return 0
