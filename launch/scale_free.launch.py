"""Simulate a scale-free graph of 100 sensors."""

from pl_consensus.ros.launching import fleet_description


def generate_launch_description() -> object:
    return fleet_description(__file__, "scale_free.yaml")
