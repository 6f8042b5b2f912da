"""Include in a bringup, for one robot's sensors: `robot.launch.py fleet:=FILE sensors:=a,b`."""

from pl_consensus.ros.launching import robot_description


def generate_launch_description() -> object:
    return robot_description()
