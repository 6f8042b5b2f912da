"""Simulate 100 sensors scattered over a square."""

from pl_consensus.ros.launching import fleet_description


def generate_launch_description() -> object:
    return fleet_description(__file__, "euclidean.yaml")
