"""What robots publish, on live topics."""

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import itertools
from contextlib import ExitStack

import numpy as np
import yaml
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool
from support.commands import logged_samples, printed, started
from support.data import opened, read_csv, shared

from pl_consensus import msg
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.ros.nodes.base import message_type


def values(heard):
    return [value for batch in heard for value in batch.values]


def test_a_latched_switch_is_held_for_as_long_as_its_publisher_lives(graph):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    door = graph.probe.create_publisher(Bool, "door", latched)
    door.publish(Bool(data=True))
    topic, heard = f"{graph.namespace}/door", graph.collect(msg.Readings, "a/readings")
    node = graph.sensor("a", topic=topic, sampling="hold", period=0.05, peer_timeout=1.0)
    graph.until(lambda: len(values(heard)) > 40)
    door.publish(Bool(data=False))
    graph.until(lambda: values(heard)[-1] == -1)
    slots = [slot for batch in heard for slot in batch.slots]
    assert slots == list(range(slots[0], slots[-1] + 1))
    assert values(heard) == sorted(values(heard), reverse=True)
    assert [f.cause for f in node.sensor.findings(node.now())] == ["warming up"]
    graph.probe.destroy_publisher(door)
    graph.until(
        lambda: [f.cause for f in node.sensor.findings(node.now())] == ["no input", "warming up"]
    )


def test_a_joint_that_is_never_there_or_that_changes_place_is_bad_input(graph):
    topic, joints = (
        f"{graph.namespace}/joints",
        graph.probe.create_publisher(JointState, "joints", 50),
    )
    nodes = [
        graph.sensor(n, topic=topic, field=f"position[{k}]") for n, k in (("a", "elbw"), ("b", 0))
    ]
    graph.until(lambda: joints.get_subscription_count() == 2)
    for name in ["elbow", "grip"] * 15:
        joints.publish(JointState(name=[name], position=[1.0]))

    def told(node, words):
        return any(words in finding.detail for finding in node.sensor.findings(node.now()))

    graph.until(
        lambda: told(nodes[0], "did you mean 'elbow'") and told(nodes[1], "position[elbow]")
    )


def without_commands(fleet):
    """A held command is timed by the node's clock, which a replay without /clock does not share."""
    settings = yaml.safe_load(fleet.read_text())
    sensors = {name: own for name, own in settings["sensors"].items() if "command" not in own}
    edges = [edge for edge in settings["edges"] if set(edge) <= set(sensors)]
    fleet.write_text(yaml.safe_dump(settings | {"sensors": sensors, "edges": edges}))


@pytest.mark.long
def test_a_drafted_fleet_and_its_model_blame_a_wheel_on_the_robots_own_topics(
    graph, domain, tmp_path
):
    """The verdicts must not depend on the machine's load.

    So the bag comes in bursts that are too fast for any sensor to go by its clock, each of which
    fits the queues, and the fleet has the patience to wait for the next.
    """
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    from pl_consensus.formats.bags.files import BagFiles

    bag, fleet, out = shared("data/turtlebot"), tmp_path / "fleet.yaml", tmp_path / "out"
    printed("init", bag, "--out", fleet)
    without_commands(fleet)
    printed("fit", bag, "--config", fleet, "--out", tmp_path / "learnt")
    config = load_config(str(fleet))
    sensors = config.sensors
    flags = ["--start-from", tmp_path / "learnt", "--record", tmp_path / "bag", "--out", out]
    flags += ["--network", "loopback", "--namespace", graph.namespace]
    flags += ["--max-delay", 10, "--peer-timeout", 30]
    heard = graph.collect(msg.Readings, "wheel_left_velocity/readings")
    with ExitStack() as stack:
        files, topics = BagFiles(bag, stack), [sensor.topic for sensor in sensors.values()]
        kinds = {topic: message_type(files.connections[topic].msgtype) for topic in topics}
        outlets = {
            topic: graph.probe.create_publisher(kind, topic, 500) for topic, kind in kinds.items()
        }
        messages = list(files.messages(kinds))
        stack.enter_context(started("run", fleet, *flags, ROS_DOMAIN_ID=domain))
        graph.until(
            lambda: all(
                o.get_subscription_count() == 2 * topics.count(t) for t, o in outlets.items()
            ),
            90,
        )
        first = messages[0][1]
        for _, burst in itertools.groupby(messages, lambda each: (each[1] - first) // 11e9):
            for topic, time, data in burst:
                said = deserialize_message(data, kinds[topic])
                if topic == "/joint_states" and 20e9 < time - first < 30e9:
                    said.velocity[0] += 0.05
                outlets[topic].publish(said)
            nearly_all = (time / 1e9 - 1) / config.period
            graph.until(lambda slot=nearly_all: heard and heard[-1].through > slot, 60)
        graph.until(lambda: logged_samples(out) > 500)
    suspects = [e for e in read_csv(out / "events.csv") if e["fault"] not in ("silent", "unusual")]
    wheel = [event for event in suspects if event["sensor"] == "wheel_left_velocity"]
    assert [(e["sensor"], e["fault"]) for e in suspects if e not in wheel] == [
        ("odom_yaw_rate", "spike")
    ]
    assert (wheel[0]["fault"], wheel[0]["could_be"]) == ("offset", "")
    assert float(wheel[-1]["end"]) - float(wheel[0]["start"]) == pytest.approx(10, abs=0.5)
    gyro, text = list(sensors).index("imu_gyro_z"), fleet.read_text()
    live, recorded = (opened(each, text)[1][:, gyro] for each in (tmp_path / "bag", bag))
    np.testing.assert_allclose(live[live == live], recorded[recorded == recorded])
