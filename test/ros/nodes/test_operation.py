"""Diagnostics, services, parameters, QoS overrides and remapping, on real nodes."""

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import sys
from xml.etree import ElementTree

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import Temperature
from std_msgs.msg import Float64
from support.commands import printed, started
from support.data import fit, simulate

from pl_consensus import msg
from pl_consensus.protocol.messages import Sender, StandIn
from pl_consensus.ros.nodes.monitor import MonitorNode
from pl_consensus.ros.process import NodePlan

SENSOR_NODE = [sys.executable, "-c", "from pl_consensus.ros.host import *; exit(sensor_main())"]


def diagnosis(graph, sensor, words):
    """Wait for a status of the sensor that has these words."""
    heard = graph.collect(DiagnosticArray, "/diagnostics")

    def found():
        statuses = (
            s for m in heard for s in m.status if s.name.endswith(f"{graph.namespace[1:]} {sensor}")
        )
        return next((status for status in statuses if words in status.message), None)

    graph.until(found)
    return found()


def teach(graph, node, first, count):
    publisher = graph.probe.create_publisher(Temperature, "raw", 500)
    graph.until(lambda: node.feed.input._tap._subscription and publisher.get_subscription_count())
    graph.spin(0.1)
    before = node.feed.input.channel.messages
    for k in range(first, first + count):
        message = Temperature(temperature=float(k))
        message.header.stamp.sec = k
        publisher.publish(message)
    graph.until(lambda: node.feed.input.channel.messages == before + count)
    graph.spin(0.4)
    graph.probe.destroy_publisher(publisher)
    return node.sensor.learning.learner.samples


def thermometer(graph, **parameters):
    return graph.sensor(
        "a", topic=f"{graph.namespace}/raw", model="gaussian", period=1.0, **parameters
    )


def test_no_input_and_a_silent_neighbour(graph):
    graph.sensor("a", ["b"], topic="nothing", peer_timeout=0.5)
    status = diagnosis(graph, "a", "silent neighbour: b")
    assert (status.level, status.hardware_id) == (status.ERROR, "a")
    assert status.message.startswith("no input: no usable reading yet")


def test_a_missing_input_is_logged_only_once_it_is_overdue(graph, capfd):
    graph.sensor("patient", topic="nothing", peer_timeout=600.0)
    graph.sensor("hasty", topic="nothing", peer_timeout=0.5)
    status = diagnosis(graph, "patient", "no input")
    assert status.level == status.WARN
    graph.until(lambda: (each := diagnosis(graph, "hasty", "no input")).level == each.ERROR)
    graph.spin(1.1)
    logged = capfd.readouterr().err
    assert "hasty: no input" in logged
    assert "patient: no input" not in logged


def test_a_qos_mismatch_on_the_input(graph):
    thermometer(graph, reliability="reliable", peer_timeout=1.0)
    graph.probe.create_publisher(Temperature, "raw", qos_profile_sensor_data)
    assert (
        diagnosis(graph, "a", f"QoS mismatch: with a publisher of {graph.namespace}/raw").level
        == b"\x02"
    )


def test_stamps_far_from_the_nodes_clock(graph):
    teach(graph, thermometer(graph, peer_timeout=1.0), 1, 5)
    assert "behind the node's clock" in diagnosis(graph, "a", "clock offset").message


def test_a_bad_message_over_dds_is_counted(graph):
    graph.sensor("a", ["b"], peer_timeout=2.0)
    qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = graph.probe.create_publisher(msg.Weights, "b/weights", qos)
    parameters = ["field:b", "coupling:b|a"]
    publisher.publish(
        msg.Weights(sender=msg.Sender(sensor="b"), parameters=parameters, weights=[1.0, -1.0])
    )
    status = diagnosis(graph, "a", "a weight is negative")
    assert {pair.key: pair.value for pair in status.values}["rejected/negative-weight"] == "1"


def test_save_resume_and_reset(graph, tmp_path):
    node = thermometer(graph, checkpoint_dir=str(tmp_path))
    assert teach(graph, node, 1, 30) == 30
    assert "saved 30 samples" in graph.call("a/save").message
    graph.remove(node)
    node = thermometer(graph, checkpoint_dir=str(tmp_path))
    assert teach(graph, node, 21, 30) == 50
    assert node.sensor.estimates[0].value == pytest.approx(25.5)
    assert graph.call("a/reset").success
    graph.remove(node)
    assert teach(graph, thermometer(graph, checkpoint_dir=str(tmp_path)), 1, 5) == 5


@pytest.mark.parametrize("model", ["ising", "gaussian", "dynamic"])
@pytest.mark.thinned
def test_after_an_edge_is_added_the_old_model_predicts_until_the_new_is_ready(
    graph, tmp_path, model
):
    network, _, rows = simulate(model, "grid:1x3", 2400)

    def run(edges, first, last):
        settings = {"model": model, "checkpoint_dir": str(tmp_path)}
        nodes = [graph.sensor(name, list(others), **settings) for name, others in edges.items()]
        heard = graph.collect(msg.Prediction, "s1/prediction")
        graph.until(lambda: all(p.linked for n in nodes for p in n.sensor.peers.values()))
        for node, values in zip(nodes, rows.T, strict=False):
            slots = np.arange(first, last)
            node._send(node.sensor.feed(slots, values[slots], last - 1, node.now(), last=True))
        graph.until(lambda: all(node.sensor.settled() for node in nodes))
        for node in nodes:
            node.close()
            graph.remove(node)
        return nodes[1].sensor.estimates[0], [slot for each in heard for slot in each.slots]

    old, _ = run({"s0": ["s1"], "s1": ["s0"]}, 0, 1000)
    wider = {name: network.neighbourhood(name).neighbours for name in network.sensors}
    for first in (1000, 1200):
        estimate, predicted = run(wider, first, first + 200)
        assert (str(estimate.status), estimate.samples) == ("saved", 1000)
        assert estimate.value == pytest.approx(old.value, abs=old.std_error)
        assert set(predicted) >= set(range(first + 1, first + 200))
    estimate, _ = run(wider, 1400, 2400)
    expected = fit(model, network, rows[1000:])[estimate.parameter]
    assert estimate.value == pytest.approx(expected.value, abs=expected.std_error / 4)
    assert estimate.samples == 1400
    # With its lag of 0.92, these rows hold too few independent samples of s1's mean.
    assert estimate.status == ("few-samples" if model == "dynamic" else "ok")
    assert not list(tmp_path.glob("*.earlier"))


def test_diagnostics_come_every_second_whatever_the_timeouts(graph):
    graph.sensor("a", peer_timeout=600.0, batch_period=30.0)
    heard = graph.collect(DiagnosticArray, "/diagnostics")
    graph.until(lambda: len(heard) >= 3, 15)
    assert heard[2].header.stamp.sec - heard[1].header.stamp.sec <= 4


def test_a_node_loads_its_own_dump(graph):
    node = graph.sensor("a", ["b"], threshold="0.5", topic="raw")
    dump = {name: each.value for name, each in node.get_parameters_by_prefix("").items()}
    # `ros2 param load` reads each text as YAML once more.
    dump |= {"threshold": 0.5, "penalty": 2.0}
    client = graph.probe.create_client(SetParameters, "a/sensor/set_parameters")
    graph.until(client.service_is_ready)
    changes = [Parameter(name, value=value).to_parameter_msg() for name, value in dump.items()]
    answer = client.call_async(SetParameters.Request(parameters=changes))
    graph.until(answer.done)
    assert {result.reason for result in answer.result().results if not result.successful} == set()
    assert node.sensor.learning.learner.options.penalty == 2.0


def test_a_node_from_a_parameter_file_with_an_empty_list_takes_its_enclave(graph, domain, tmp_path):
    (tmp_path / "p.yaml").write_text("/**: {ros__parameters: {neighbours: [], groups: []}}")
    arguments = ["--ros-args", "-r", f"__ns:={graph.namespace}/b", "--params-file"]
    heard = graph.collect(msg.Progress, "b/progress")
    with started(*arguments, tmp_path / "p.yaml", program=SENSOR_NODE, ROS_DOMAIN_ID=domain):
        graph.until(lambda: heard)
        place = ("sensor", f"{graph.namespace}/b", f"{graph.namespace}/b")
        graph.until(lambda: place in graph.probe.get_node_names_and_namespaces_with_enclaves(), 5)
    assert heard[0].unheard == []


def test_the_whole_fleet_is_saved_and_reset_and_speaks_a_standard_type(graph, domain, tmp_path):
    space = graph.namespace
    (tmp_path / "f.yaml").write_text(
        f"namespace: {space}\nmodel: gaussian\nsensors: {{a: /x, b: /y}}\nout: results"
    )
    settings = {"checkpoint_dir": str(tmp_path), "model": "gaussian", "period": 1.0}
    nodes = [graph.sensor(name, topic=f"{space}/raw", **settings) for name in "ab"]
    graph.add(MonitorNode(NodePlan("monitor", space, {"config": str(tmp_path / "f.yaml")})))
    clean = graph.collect(Float64, "a/clean/value")
    graph.until(lambda: graph.probe.count_publishers(f"{space}/a/clean/value"), 5)
    assert teach(graph, nodes[0], 1, 30) == 30
    graph.until(lambda: len(clean) >= 30)
    assert [each.data for each in clean] == list(range(1, 31))
    assert graph.call("save").success
    graph.until(lambda: len(list(tmp_path.glob("*.npz"))) == 2)
    assert graph.call("reset").message == "asked 2 of 2 sensors"
    graph.until(lambda: not any(node.sensor.learning.learner.samples for node in nodes))


def test_learning_goes_on_when_checkpoints_cannot_be_written(graph, tmp_path):
    (tmp_path / "file").touch()
    node = thermometer(
        graph, checkpoint_dir=str(tmp_path / "file/x"), checkpoint_period=0.1, peer_timeout=1.0
    )
    teach(graph, node, 1, 10)
    assert "cannot write" in diagnosis(graph, "a", "checkpoint failed").message
    assert not graph.call("a/save").success
    assert teach(graph, node, 11, 10) == 20


def test_the_penalty_can_change_and_the_model_cannot(graph):
    node = graph.sensor("a")
    changes = [
        Parameter("penalty", value=3),
        Parameter("admm_variant", value="x"),
        Parameter("model", value="gaussian"),
    ]
    assert [result.successful for result in node.set_parameters(changes)] == [True, False, False]
    assert node.sensor.learning.learner.options.penalty == 3.0


def test_a_node_from_the_command_line_takes_a_namespace_remapping_and_qos_overrides(graph, domain):
    space = graph.namespace
    arguments = ["--ros-args", "-r", f"__ns:={space}/b", "-r", f"/original:={space}/remapped"]
    for setting in (
        "topic:=/original",
        "neighbours:=[a]",
        f"qos_overrides.{space}/b/weights.publisher.reliability:=best_effort",
    ):
        arguments += ["-p", setting]
    graph.sensor("a", ["b"], peer_timeout=1.0)
    publisher = graph.probe.create_publisher(Float64, "remapped", 10)
    with started(*arguments, program=SENSOR_NODE, ROS_DOMAIN_ID=domain):
        graph.until(publisher.get_subscription_count)
        diagnosis(graph, "a", f"QoS mismatch: with the publisher of {space}/b/weights")
        (info,) = graph.probe.get_publishers_info_by_topic(f"{space}/b/weights")
        assert info.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT


@pytest.mark.parametrize("method", ["admm", "neighbourhood"])
def test_the_policy_allows_what_a_sensor_uses_and_nothing_of_a_stranger(graph, tmp_path, method):
    space = graph.namespace
    (tmp_path / "f.yaml").write_text(
        f"namespace: {space}\nmethod: {method}\nedges: [[a, b b], [b b, c]]\n"
        "sensors: {a: /x, b b: /y, c: /z}"
    )
    root = ElementTree.fromstring(printed("policy", tmp_path / "f.yaml"))
    profile = root.find(f"enclaves/enclave[@path='{space}/a']/profiles/profile")
    node = graph.sensor(
        "a", ["b b"], method=method, topic="/x", type="std_msgs/Bool", robot=f"{space}/a/robot"
    )
    # As if the neighbour had died, and this sensor stood in for it.
    node._series.publish(StandIn(Sender("a", 1, 1), "b b", 1.0, False, 0))
    node.sensor.alarmer.followed.add("b b")
    graph.spin(0.1)
    allowed = {next(iter(group.attrib)): {item.text for item in group} for group in profile}
    assert allowed["publish"] == {p.topic_name for p in node.publishers} | {"/rosout"}
    assert allowed["subscribe"] == {s.topic_name for s in node.subscriptions} | {"/clock"}
    assert allowed["reply"] >= {
        name for name, _ in graph.probe.get_service_names_and_types_by_node("sensor", f"{space}/a")
    }
