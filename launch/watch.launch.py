"""Include in a bringup, to watch one robot: `watch.launch.py start_from:=DIR repair:=/imu`."""

from pl_consensus.ros.launching import watch_description


def generate_launch_description() -> object:
    return watch_description()
