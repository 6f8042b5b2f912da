"""Start one sensor on its robot: `sensor.launch.py config:=FILE sensor:=NAME`."""

from pl_consensus.ros.launching import sensor_description


def generate_launch_description() -> object:
    return sensor_description()
