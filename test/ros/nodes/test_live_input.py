"""Real publishers, as robots have them."""

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import math

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.parameter import Parameter as RosParameter
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, LaserScan, Temperature
from std_msgs.msg import Bool, Float32, Header
from support.data import fit, simulate

from pl_consensus.errors import InputError
from pl_consensus.model.network import Network, Parameter
from pl_consensus.model.status import Status

PAIR = Network("ab", ["ab"])
EDGE = Parameter("precision", ("a", "b"))


def stamp(seconds):
    sec, nanosec = divmod(round(seconds * 1e9), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def temperature(seconds, value):
    return Temperature(header=Header(stamp=stamp(seconds)), temperature=float(value))


def connect(graph, name, kind, neighbours=(), qos=500, **parameters):
    """A sensor node, and a publisher that it has matched."""
    topic = f"{graph.namespace}/raw_{name}"
    node = graph.sensor(name, neighbours, **{"topic": topic, "model": "gaussian", **parameters})
    publisher = graph.probe.create_publisher(kind, topic, qos)
    graph.until(publisher.get_subscription_count)
    return node, publisher


def pair(graph, **parameters):
    (a, to_a), (b, to_b) = (
        connect(graph, x, Temperature, y, **parameters) for x, y in ("ab", "ba")
    )
    graph.until(lambda: a.sensor.peers["b"].linked and b.sensor.peers["a"].linked)
    return a, b, to_a, to_b


def belief(node, parameter):
    return next((e for e in node.sensor.estimates if e.parameter.key == parameter), None)


def learnt(graph, node, samples, parameter=EDGE):
    graph.until(
        lambda: (e := belief(node, parameter)) and e.samples >= samples and e.status is Status.OK
    )
    graph.spin(0.5)
    assert belief(node, parameter).samples == samples
    return belief(node, parameter)


def test_nested_and_indexed_fields_from_best_effort_publishers(graph):
    lossy = {"qos": qos_profile_sensor_data}
    a, to_a = connect(graph, "a", Imu, "b", field="linear_acceleration.z", **lossy)
    b, to_b = connect(
        graph, "b", LaserScan, "a", field="ranges[1]", type="sensor_msgs/LaserScan", **lossy
    )
    graph.until(lambda: a.sensor.peers["b"].linked and b.sensor.peers["a"].linked)
    rows = simulate("gaussian", PAIR, 100)[2].astype(np.float32).astype(float)
    for k, (x, y) in enumerate(rows.tolist()):
        imu = Imu(header=Header(stamp=stamp(100 + k / 10)))
        imu.linear_acceleration.z = x
        to_a.publish(imu)
        to_b.publish(LaserScan(header=imu.header, ranges=[0.0, y]))
    to_b.publish(LaserScan(header=Header(stamp=stamp(111)), ranges=[]))
    assert learnt(graph, a, 100).value == pytest.approx(
        fit("gaussian", PAIR, rows)[EDGE].value, abs=1e-5
    )
    assert b.sensor.counters() == {"dropped/no-element": 1}


@pytest.mark.parametrize(
    ("message", "model", "kind"),
    [
        (lambda k: Bool(data=k % 2 == 0), "ising", "field"),
        (lambda k: temperature(0, k % 2), "gaussian", "mean"),
    ],
    ids=["no header", "stamps all zero"],
)
def test_readings_without_a_stamp_take_the_time_of_arrival(graph, message, model, kind):
    node, publisher = connect(graph, "a", type(message(0)), model=model, period=0.01)
    for k in range(20):
        publisher.publish(message(k))
        graph.until(lambda k=k: node.feed.input.channel.messages > k)
        graph.spin(0.03)
    found = learnt(graph, node, 20, Parameter(kind, ("a",)))
    assert found.value == pytest.approx(0.5 * (model == "gaussian"), abs=1e-9)


def test_different_rates_with_jitter_and_a_corrected_clock_offset(graph):
    a, to_a = connect(graph, "a", Temperature, "b")
    b, to_b = connect(graph, "b", Temperature, "a", offset=-7.0)
    graph.until(lambda: a.sensor.peers["b"].linked and b.sensor.peers["a"].linked)
    rows, rng = simulate("gaussian", PAIR, 80)[2], np.random.default_rng(0)
    for k, (x, y) in enumerate(rows):
        to_a.publish(temperature(100 + k / 10 + rng.uniform(-0.02, 0.02), x))
        for third, value in enumerate([y, 99, 99] if k < 79 else [y]):
            to_b.publish(
                temperature(107 + (k + third / 3) / 10 + rng.uniform(-0.005, 0.005), value)
            )
    assert learnt(graph, a, 80).value == pytest.approx(
        fit("gaussian", PAIR, rows)[EDGE].value, abs=1e-5
    )
    assert b.sensor.counters() == {"dropped/surplus": 158}


def test_late_repeated_disordered_and_infinite_readings(graph):
    node, publisher = connect(graph, "a", Temperature, max_delay=0.5)
    for k in [1, 3, 2, 3, *range(4, 21)]:
        publisher.publish(temperature(100 + k / 10, k))
    for seconds, value in ((100.55, 99), (102.1, math.nan), (102.2, -math.inf), (102.3, 21)):
        publisher.publish(temperature(seconds, value))
    assert learnt(graph, node, 21, Parameter("mean", ("a",))).value == pytest.approx(11)
    assert node.sensor.counters() == {
        "dropped/late": 1,
        "dropped/repeated": 1,
        "dropped/not-finite": 2,
    }


@pytest.mark.long
def test_the_others_carry_on_while_a_neighbours_input_is_quiet(graph):
    nodes = {
        n: connect(graph, n, Temperature, others)
        for n, others in (("a", "b"), ("b", "ac"), ("c", "b"))
    }
    graph.until(
        lambda: all(p.linked for node, _ in nodes.values() for p in node.sensor.peers.values())
    )
    for k, row in enumerate(simulate("gaussian", Network("abc", ["ab", "bc"]), 150)[2]):
        for (name, (_, publisher)), value in zip(nodes.items(), row, strict=True):
            if name != "c" or not 50 <= k < 120:
                publisher.publish(temperature(100 + k / 10, value))
    learnt(graph, nodes["a"][0], 150)
    learnt(graph, nodes["b"][0], 80, Parameter("precision", ("b", "c")))


def test_simulated_time_with_readings_before_the_first_clock(graph):
    node, publisher = connect(graph, "a", Float32)
    node.set_parameters([RosParameter("use_sim_time", value=True)])
    clock = graph.probe.create_publisher(Clock, "/clock", 10)
    graph.until(clock.get_subscription_count)
    for k in range(-3, 10):
        if k >= 0:
            clock.publish(Clock(clock=stamp(50 + k / 10)))
            graph.until(lambda k=k: node.get_clock().now().nanoseconds == (500 + k) * 10**8)
        publisher.publish(Float32(data=float(k)))
        graph.until(lambda k=k: node.feed.input.channel.messages == k + 4)
    assert learnt(graph, node, 10, Parameter("mean", ("a",))).value == pytest.approx(4.5)
    assert node.sensor.counters() == {"dropped/no-clock": 3}


@pytest.mark.parametrize("reset", [False, True])
def test_time_jumps_back_and_the_passes_are_not_mixed(graph, reset):
    a, _, to_a, to_b = pair(graph, reset_on_time_jump=reset)
    rows = simulate("gaussian", PAIR, 150)[2]
    for part in (rows[:50], rows[50:]):
        for column, publisher in enumerate((to_a, to_b)):
            for k, value in enumerate(part[:, column]):
                publisher.publish(temperature(100 + k / 10, value))
            graph.spin(0.1)
        graph.until(lambda: a.sensor.learning.learner.samples >= 50)
        graph.spin(0.6)
    used = rows[50 * reset :]
    expected = fit("gaussian", PAIR, used)[EDGE].value
    assert learnt(graph, a, len(used)).value == pytest.approx(expected, abs=1e-5)
    assert a.sensor.counters() == {"time/jumps": 1}


def test_a_wrong_field_is_named_with_the_choice(graph):
    with pytest.raises(InputError, match=r"no field 'accel.z'.*'linear_acceleration.z'"):
        graph.sensor("a", topic="/imu", type="sensor_msgs/msg/Imu", field="accel.z")
    node = graph.sensor("b", topic=f"{graph.namespace}/imu")
    graph.probe.create_publisher(Imu, "imu", 1)
    graph.until(lambda: "no one obvious field" in str(list(node.feed.findings())))
