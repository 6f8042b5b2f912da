"""Which sensors are commands and angles reaches `fit` and every node."""

import math

import pytest

from pl_consensus.errors import InputError
from pl_consensus.fleet.description import describe
from pl_consensus.formats.settings.config import Config
from pl_consensus.ros.nodes import parameters
from pl_consensus.ros.startup.plan import sensor_plan
from pl_consensus.signals.settings import SensorConfig

CONFIG = Config(
    model="dynamic",
    sensors={
        "order": SensorConfig("/cmd_vel", "angular.z", command=True),
        "vane": SensorConfig("/vane", wrap=360),
        "yaw": SensorConfig("/imu", "orientation.yaw"),
        "turning": SensorConfig("/imu", "rate(orientation.yaw)"),
    },
)


def node_options(given):
    values = {
        name: setting.parse(given.get(name, setting.default))
        for name, setting in parameters.SENSOR.items()
    }
    return parameters.sensor_setup(values, frozenset(given))[0].options


@pytest.mark.parametrize("name", CONFIG.sensors)
def test_a_node_knows_what_fit_knows(name):
    for options in CONFIG.options(), node_options(sensor_plan(describe(CONFIG), name).parameters):
        assert options.commands == {"order"}
        assert options.wraps == {"vane": 360, "yaw": math.tau}


@pytest.mark.parametrize("entry", ["c|wrap=360", "b|topic=/b", "b", "b|wrap=wide"])
def test_a_bad_neighbour_setting_is_named(entry):
    with pytest.raises(InputError, match="neighbour_settings"):
        node_options({"name": "a", "neighbours": ["b"], "neighbour_settings": [entry]})
