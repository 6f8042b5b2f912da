"""`pl-consensus policy`."""

from __future__ import annotations

import argparse

from pl_consensus.io.config import load_config
from pl_consensus.io.fleet import describe
from pl_consensus.ros.policy import policy


def main(arguments: argparse.Namespace) -> int:
    """Print the sros2 policy of a fleet file."""
    print(policy(describe(load_config(arguments.config, {"data": ""}))), end="")
    return 0
