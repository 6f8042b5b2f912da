"""The node `watch` over DDS, and the command that runs it."""

import json
import signal

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.parameter import Parameter
from sensor_msgs.msg import Imu
from std_msgs.msg import Bool, Float64
from support.commands import printed, started
from support.data import read_csv, write_table
from support.wheeled import GYRO_VARIANCE, PERIOD, SENSORS, Drivers, drive, learn

from pl_consensus import msg
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.ros.nodes.watch import WatchNode
from pl_consensus.ros.startup.plan import plan_watch


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return learn(tmp_path_factory.mktemp("watch"), batch_period=0.05)


class Robot:
    """Its drivers and listeners. Each slot is published once the last is judged."""

    def __init__(self, graph):
        self.graph = graph
        self.drivers = Drivers(graph.probe, graph.namespace, listeners=1)
        self.clean = graph.collect(Imu, "imu/clean", 500)
        self.verdicts = graph.collect(msg.Verdict, "fleet/gyro/verdict", 500)
        self.faulty = graph.collect(Bool, "fleet/faulty")
        self.sent = []
        self.rows = drive(500, 1)[1]
        graph.until(lambda: self.drivers.are_heard() and self.faulty, 60)
        graph.spin(0.5)

    def run(self, slots, gyro_offset=0.0):
        for _ in range(slots):
            slot = len(self.sent)
            self.rows[slot, 0] += gyro_offset
            self.sent.append(self.drivers.publish(slot, self.rows[slot]))
            self.graph.until(lambda: len(self.clean) == len(self.sent))
            if slot > 40:  # The first readings wait to see whether they come in order.
                self.graph.until(lambda: len(self.verdicts) >= len(self.sent))
        return self


@pytest.fixture
def plan(graph, folder, tmp_path):
    settings = {"start_from": str(folder / "learnt"), "out": str(tmp_path / "live")}
    config = load_config(str(folder / "fleet.yaml"), settings)
    with plan_watch(config, graph.namespace) as planned:
        yield planned.processes[0].nodes[0]


def test_a_faulty_gyro_is_replaced_and_no_sound_message_is_touched(graph, plan):
    graph.add(WatchNode(plan))
    own = [graph.collect(Bool, f"fleet/{name}/faulty") for name in ("gyro", "left")]
    robot = Robot(graph).run(50)
    assert robot.clean == robot.sent
    robot.run(20, gyro_offset=1)
    assert [heard[-1].data for heard in (robot.faulty, *own)] == [True, True, False]
    verdict = robot.verdicts[-1]
    assert (verdict.header.stamp, verdict.fault) == (robot.sent[-1].header.stamp, "offset")
    assert robot.clean[-1].angular_velocity.z == pytest.approx(robot.rows[69, 0] - 1, abs=0.25)
    assert GYRO_VARIANCE < robot.clean[-1].angular_velocity_covariance[8] < 0.01
    robot.run(30)
    assert robot.clean[-25:] == robot.sent[-25:]
    assert not robot.faulty[-1].data
    assert graph.probe.count_subscribers(f"{graph.namespace}/joints") == 1


def test_a_topic_that_stops_gets_virtual_readings_and_is_faulty(graph, plan):
    graph.add(WatchNode(plan))
    virtual = graph.collect(Float64, "fleet/gyro/virtual/value")
    robot = Robot(graph).run(60)
    assert not virtual
    for slot in range(60, 75):
        robot.drivers.publish(slot, robot.rows[slot], with_imu=False)
        graph.spin(PERIOD)
    graph.until(lambda: len(virtual) >= 10 and robot.faulty[-1].data)
    assert [each.data for each in virtual[:10]] == pytest.approx(robot.rows[60:70, 0], abs=0.15)


def test_it_is_muted_and_its_sensitivity_is_set(graph, plan):
    node = graph.add(WatchNode(plan))
    statuses = graph.collect(DiagnosticArray, "/diagnostics")
    robot = Robot(graph).run(45)
    assert graph.call("fleet/mute").success
    graph.until(lambda: any("it is muted" in each.status[0].message for each in statuses))
    robot.run(10, gyro_offset=1)
    assert (robot.clean, robot.faulty[-1].data) == (robot.sent, False)

    assert graph.call("fleet/unmute").success
    assert not node.set_parameters([Parameter("sensitivity", value=-1.0)])[0].successful
    assert node.set_parameters([Parameter("sensitivity", value=0.05)])[0].successful
    assert not robot.run(10).run(3, gyro_offset=1).verdicts[-1].suspect
    node.set_parameters([Parameter("sensitivity", value=1.0)])
    assert robot.run(10).run(3, gyro_offset=-1).verdicts[-1].suspect


def test_a_respawned_node_keeps_the_events_of_the_one_before(graph, plan, tmp_path):
    node = graph.add(WatchNode(plan))
    Robot(graph).run(45).run(8, gyro_offset=1)
    node.close()
    graph.remove(node)
    graph.add(WatchNode(plan)).close()
    assert [event["sensor"] for event in read_csv(tmp_path / "live/events.1.csv")] == ["gyro"]
    assert not read_csv(tmp_path / "live/events.csv")


def test_the_command_shows_in_status_and_ends_with_the_events_of_fit(
    graph, domain, folder, tmp_path
):
    watch = ["watch", folder / "learnt", "--config", folder / "fleet.yaml"]
    watch += ["--input-namespace", graph.namespace, "--network", "loopback", "--out"]
    with started(*watch, tmp_path / "live", ROS_DOMAIN_ID=domain) as process:
        robot = Robot(graph).run(50).run(12, gyro_offset=1).run(10)
        with started("status", "--namespace", graph.namespace, ROS_DOMAIN_ID=domain) as status:
            graph.until(lambda: status.poll() is not None)
            table = status.stdout.read()
        with started(*watch, tmp_path / "twin", ROS_DOMAIN_ID=domain) as twin:
            assert "namespace" in twin.communicate(timeout=60)[0]
        process.send_signal(signal.SIGINT)
        closing = process.communicate(timeout=60)[0]
    assert (process.returncode, twin.returncode) == (0, 2), closing
    assert [line.split()[1] for line in table.splitlines()[1:4]] == ["gyro", "left", "right"]
    assert "gyro read 1" in closing or "gyro read 0.9" in closing
    assert json.loads((tmp_path / "live/summary.json").read_text())["command"] == "watch"
    assert (tmp_path / "live/report.html").exists()

    write_table(tmp_path / "rows.csv", list(SENSORS), robot.rows[:72])
    flags = ["--start-from", folder / "learnt", "--no-learn", "--out", tmp_path / "fit"]
    printed("fit", tmp_path / "rows.csv", *flags)
    (live,), (fitted,) = (read_csv(tmp_path / each / "events.csv") for each in ("live", "fit"))
    for column in ("sensor", "fault", "size"):
        assert live[column] == fitted[column]


def test_a_model_that_cannot_watch_is_refused_before_anything_starts(folder, tmp_path):
    assert "nowhere: no such file" in printed("watch", tmp_path / "nowhere", code=2)
    assert "names no topics" in printed("watch", folder / "learnt", code=2)
    flags = ["--config", folder / "fleet.yaml", "--repair", "/odom"]
    assert "/odom" in printed("watch", folder / "learnt", *flags, code=2)
