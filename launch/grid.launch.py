"""Simulate a 4x4 grid."""

from pl_consensus.ros.launching import fleet_description


def generate_launch_description() -> object:
    return fleet_description(__file__, "grid.yaml")
