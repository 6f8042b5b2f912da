"""Three robots with two sensors each, over DDS."""

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import contextlib
import itertools
import signal
import time
from collections import Counter

import numpy as np
import psutil
from rclpy.parameter import Parameter
from sensor_msgs.msg import Temperature
from support.commands import command, printed, started
from support.data import simulate, write_table

from pl_consensus import msg
from pl_consensus.formats.results.model import read_stored

PERIOD, FIRST = 0.02, 50_000
ROBOTS = ["s0,s3", "s1,s4", "s2,s5"]


def slot_of(reading):
    return round((reading.header.stamp.sec + reading.header.stamp.nanosec / 1e9) / PERIOD) - FIRST


@pytest.mark.long
def test_a_killed_robot_is_stood_in_for_and_rejoins(graph, domain, tmp_path):
    network, _, rows = simulate("dynamic", "grid:2x3", 12_000, sigma_pair=2.0)
    space, names, fleet = graph.namespace, network.sensors, tmp_path / "fleet.yaml"
    fleet.write_text(
        f"model: dynamic\ngraph: grid:2x3\nnamespace: {space}\nnetwork: loopback\n"
        f"period: {PERIOD}\npeer_timeout: 4\nrefit_period: 1\n"
        "checkpoint_dir: kept\ncheckpoint_period: 1\nsensors:\n"
        + "".join(
            f"  {n}: {{topic: {space}/raw_{n}, type: sensor_msgs/Temperature}}\n" for n in names
        )
    )
    raw = [graph.probe.create_publisher(Temperature, f"raw_{name}", 500) for name in names]
    virtual = {name: graph.collect(msg.Reading, f"{name}/virtual", 2000) for name in ("s1", "s4")}
    progress = {name: graph.collect(msg.Progress, f"{name}/progress") for name in names}
    predictions, slots = graph.collect(msg.Prediction, "s0/prediction"), itertools.count()

    def play(done):
        """Publish in real time until `done`, and return the number of rows so far."""
        began = time.monotonic()
        for count, slot in enumerate(slots, 1):
            for publisher, value in zip(raw, rows[slot].tolist(), strict=True):
                message = Temperature(temperature=value)
                stamp = message.header.stamp
                stamp.sec, stamp.nanosec = divmod(round((FIRST + slot) * PERIOD * 1e9), 10**9)
                publisher.publish(message)
            graph.spin(max(0.002, began + count * PERIOD - time.monotonic()))
            if done(count):
                return slot + 1

    with contextlib.ExitStack() as stack:

        def start(robot):
            return stack.enter_context(
                started("run", fleet, "--sensor", robot, ROS_DOMAIN_ID=domain)
            )

        first, doomed, _ = map(start, ROBOTS)
        graph.until(lambda: all(p and not p[-1].unheard for p in progress.values()), 90)
        graph.until(lambda: all(publisher.get_subscription_count() for publisher in raw))
        death = play(lambda count: count == 300)
        graph.spin(0.5)
        (host,) = psutil.Process(doomed.pid).children()
        host.kill()
        back = play(lambda count: count == 450)
        boot = progress["s1"][-1].sender.boot

        def is_back():
            missed = any(each[-1].silent for each in progress.values())
            return progress["s1"][-1].sender.boot != boot and not missed

        start(ROBOTS[1])
        returned = play(lambda _: is_back())
        rejoined = play(lambda count: count == 100)
        total = play(lambda count: count == 100)
        graph.until(lambda: all(progress[n][-1].samples == total for n in ("s0", "s3", "s2", "s5")))
        graph.until(lambda: progress["s1"][-1].samples > 400)
        first.send_signal(signal.SIGINT)
        assert first.wait(30) == 0
    predicted = {slot - FIRST for message in predictions for slot in message.slots}
    assert predicted >= set(range(death, total))
    for name, readings in virtual.items():
        heard, late = [slot_of(reading) for reading in readings], set(range(death + 200, back))
        assert len(late.intersection(heard)) >= 0.95 * len(late)
        # Two neighbours may both take over before they have heard each other, and the returning
        # robot may publish before its stand-in hears it. In between, no slot may come twice.
        copies = Counter(heard)
        assert max(copies.values()) <= 2
        twice = sorted(slot for slot, count in copies.items() if count == 2)
        assert not [slot for slot in twice if back - 100 < slot <= back or slot > returned]
        assert max(heard) < rejoined
        assert {reading.sensor for reading in readings} == {name}
        values = np.array([reading.value for reading in readings])
        assert np.corrcoef(values, rows[heard, names.index(name)])[0, 1] > 0.3


@pytest.mark.long
def test_a_bare_node_takes_all_from_a_model_that_a_fleet_saved_and_can_be_frozen(graph, tmp_path):
    network, _, rows = simulate("dynamic", "star:2", 600)
    flags = ["--data", write_table(tmp_path / "t.csv", network.sensors, rows), "--period", 1]
    command("run", *flags, "--model", "dynamic", "--out", tmp_path / "run")
    printed("fit", *flags[1:], "--model", "dynamic", "--out", tmp_path / "fit")
    node = graph.sensor(
        "s0", None, start_from=str(tmp_path / "run"), topic=f"{graph.namespace}/raw"
    )
    assert (node.sensor.setup.model, node.sensor.setup.period) == ("dynamic", 1)
    assert list(node.sensor.peers) == ["s1"]
    np.testing.assert_allclose(
        node.sensor.setup.saved.contexts["s0"].linear.packed(),
        read_stored(str(tmp_path / "fit"), "dynamic").saved.contexts["s0"].linear.packed(),
    )
    assert node.set_parameters([Parameter("learn", value=False)])[0].successful
    publisher, heard = (
        graph.probe.create_publisher(Temperature, "raw", 10),
        graph.collect(msg.Prediction, "s0/prediction"),
    )
    graph.until(
        lambda: (
            publisher.get_subscription_count()
            and graph.probe.count_publishers(f"{graph.namespace}/s0/prediction")
        )
    )
    message = Temperature(temperature=1.0)
    message.header.stamp.sec = 77
    publisher.publish(message)
    graph.until(lambda: heard)
    assert (list(heard[0].slots), list(heard[0].readings)) == ([77], [1.0])
    graph.until(lambda: node.sensor.learning.frontier.slot == 77)
    assert node.sensor.learning.learner.samples == 0
