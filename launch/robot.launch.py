"""Include in a bringup, for one robot's sensors: `robot.launch.py fleet:=FILE start_from:=DIR`."""

from pl_consensus.ros.launching import robot_description


def generate_launch_description() -> object:
    return robot_description()
