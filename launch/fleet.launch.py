"""Start the fleet of a fleet file: `ros2 launch pl_consensus fleet.launch.py config:=FILE`."""

from pl_consensus.ros.launching import fleet_description


def generate_launch_description() -> object:
    return fleet_description(__file__, "grid.yaml")
