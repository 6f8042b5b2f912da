import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import subprocess
import sys

import numpy as np
from rclpy.serialization import deserialize_message, serialize_message
from support.commands import started
from support.data import simulate
from support.schedule import Schedule

from pl_consensus import msg
from pl_consensus.consensus.options import DISTRIBUTED
from pl_consensus.errors import InputError
from pl_consensus.model.topologies import generate
from pl_consensus.protocol.messages import Series
from pl_consensus.ros.nodes import parameters
from pl_consensus.ros.nodes.convert import from_ros, to_ros


@pytest.mark.parametrize(("method", "extra"), [("linear-opt", "scores/{}"), ("admm", "admm")])
def test_each_sensor_subscribes_to_its_own_input_and_its_neighbours_only(
    graph, domain, tmp_path, method, extra
):
    network, fleet = generate("grid:2x3"), graph.namespace
    flags = ["--graph", "grid:2x3", "--method", method, "--rate", 1, "--namespace", fleet]
    with started("run", *flags, "--out", tmp_path, ROS_DOMAIN_ID=domain):
        running = graph.collect(msg.Progress, f"{fleet}/s5/progress")
        graph.until(lambda: running and running[-1].samples > 0, 60)

        def subscriptions(name):
            found = graph.probe.get_subscriber_names_and_types_by_node("sensor", f"{fleet}/{name}")
            return {topic for topic, _ in found}

        for name in network.sensors:
            expected = {f"{fleet}/{name}/input", f"{fleet}/command"} | {
                f"{fleet}/{other}/{topic}"
                for other in network.neighbourhood(name).neighbours
                for topic in ("readings", "estimate", "weights", extra.format(name))
            }
            # The probe learns of a node, and then of its subscriptions, some time after they exist.
            node = ("sensor", f"{fleet}/{name}")
            graph.until(lambda node=node: node in graph.probe.get_node_names_and_namespaces())
            graph.until(lambda name=name, expected=expected: subscriptions(name) >= expected)
            assert subscriptions(name) == expected


@pytest.mark.parametrize("method", DISTRIBUTED)
def test_every_message_survives_serialisation(method):
    network, _, rows = simulate("ising", "star:3", 300)
    for message in Schedule(network, method=method).start().play(rows).settle().sent:
        if isinstance(message, Series):
            continue
        ros = to_ros(message)
        back = from_ros(deserialize_message(serialize_message(ros), type(ros)))
        for name, value in vars(message).items():
            if isinstance(value, np.ndarray | list | tuple):
                np.testing.assert_equal(list(getattr(back, name)), list(value))
            else:
                np.testing.assert_equal(getattr(back, name), value)


def test_parameters_have_descriptors(graph):
    node = graph.sensor("a", ["b"])
    for name, setting in parameters.SENSOR.items():
        assert node.describe_parameter(name).description == setting.description
    assert node.describe_parameter("window").integer_range[0].from_value == 16


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"penalty": -1.0}, "penalty must be from 0"),
        ({"method": "mle"}, "method must be one of"),
        ({"neighbours": ["a"]}, "different sensors"),
        ({"groups": ["b|c|d"]}, "must name this sensor"),
        ({"threshold": "median"}, "must be a number"),
    ],
)
def test_parameters_are_checked_at_start(graph, bad, message):
    with pytest.raises(InputError, match=message):
        graph.sensor("a", **bad)


def test_a_sensors_process_loads_no_library_that_it_has_no_use_for():
    script = (
        "import sys, pl_consensus.ros.spinning, pl_consensus.ros.nodes.sensor; print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "rclpy" in loaded.split()
    assert not {"networkx", "matplotlib", "rosbags", "scipy.sparse"} & set(loaded.split())
