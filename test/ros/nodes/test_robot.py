"""A whole robot over DDS: its repaired topic, its `faulty`, its commands and its status."""

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.parameter import Parameter
from sensor_msgs.msg import Imu
from std_msgs.msg import Bool
from support.commands import started
from support.wheeled import GYRO_VARIANCE, PERIOD, Drivers, drive, learn

from pl_consensus import msg
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.ros.nodes.robot import RobotNode
from pl_consensus.ros.nodes.sensor import SensorNode
from pl_consensus.ros.startup.plan import plan_robot
from pl_consensus.watchdog.live.repair import UNTRUSTED_VARIANCE


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return learn(tmp_path_factory.mktemp("robot"), batch_period=0.05)


class Robot:
    """Its nodes as `robot.launch.py` plans them. Each slot is published once the last is judged."""

    def __init__(self, graph, folder, **settings):
        self.graph = graph
        settings["start_from"] = str(folder / "learnt")
        config = load_config(str(folder / "fleet.yaml"), settings)
        with plan_robot(config, [], graph.namespace) as plan:
            *sensors, robot = plan.processes[0].nodes
        self.sensors = {n.parameters["name"]: graph.add(SensorNode(n)) for n in sensors}
        self.node = graph.add(RobotNode(robot))
        self.drivers = Drivers(graph.probe, graph.namespace)
        self.clean = graph.collect(Imu, "imu/clean", 500)
        self.verdicts = graph.collect(msg.Verdict, "fleet/gyro/verdict", 500)
        self.faulty = graph.collect(Bool, "fleet/faulty")
        self.sent = []
        self.turn, self._rows = drive(500, 1)
        graph.until(lambda: self.drivers.are_heard() and self.faulty)
        graph.until(
            lambda: all(p.linked for n in self.sensors.values() for p in n.sensor.peers.values())
        )
        graph.spin(0.3)

    def run(self, slots, gyro_offset=0.0):
        for _ in range(slots):
            slot = len(self.sent)
            row = self._rows[slot] + np.array([gyro_offset, 0, 0])
            self.sent.append(self.drivers.publish(slot, row))
            self.graph.until(lambda: len(self.clean) == len(self.sent))
            # The first readings wait to see whether they come in order.
            if slot > 40:
                self.graph.until(lambda: len(self.verdicts) >= len(self.sent))
        return self


def final_heading(messages):
    """An extended Kalman filter of (x, y, heading, yaw rate) at 1 m/s, which measures the rate."""
    state = np.zeros(4)
    covariance = np.diag([0.0, 0, 0, 1])
    for message in messages:
        _, _, heading, rate = state
        state = state + PERIOD * np.array([np.cos(heading), np.sin(heading), rate, 0])
        jacobian = np.eye(4)
        jacobian[:3, 2:] += PERIOD * np.array([[-np.sin(heading), 0], [np.cos(heading), 0], [0, 1]])
        covariance = jacobian @ covariance @ jacobian.T + np.diag([0, 0, 0, 0.05**2])
        gain = covariance[3] / (covariance[3, 3] + message.angular_velocity_covariance[8])
        state += gain * (message.angular_velocity.z - state[3])
        covariance -= np.outer(gain, covariance[3])
    return state[2]


def test_a_filter_on_the_repaired_topic_keeps_its_heading_through_a_gyro_fault(graph, folder):
    robot = Robot(graph, folder).run(50)
    assert robot.clean == robot.sent
    robot.run(50, gyro_offset=1)
    assert robot.faulty[-1].data
    verdict = robot.verdicts[-1]
    assert (verdict.header.stamp, verdict.fault) == (robot.sent[-1].header.stamp, "offset")
    assert verdict.alarm > 1
    assert verdict.reading - verdict.predicted == pytest.approx(1, abs=0.1)
    assert GYRO_VARIANCE < robot.clean[-1].angular_velocity_covariance[8] < 0.01

    robot.run(15)
    assert robot.clean[-10:] == robot.sent[-10:]
    assert [each.header for each in robot.clean] == [each.header for each in robot.sent]
    truth = PERIOD * robot.turn[: len(robot.sent)].sum()
    raw_error = abs(final_heading(robot.sent) - truth)
    assert raw_error > 4
    assert abs(final_heading(robot.clean) - truth) < raw_error / 10


def test_when_a_suspect_sensors_node_dies_the_covariance_and_the_lock_say_so(graph, folder):
    robot = Robot(graph, folder).run(45).run(5, gyro_offset=1)
    graph.remove(robot.sensors["gyro"])
    graph.spin(1.2)
    robot.drivers.publish(60, np.array([1.0, 0, 0]))
    graph.until(lambda: len(robot.clean) == 51)
    assert robot.clean[-1].angular_velocity_covariance[8] == UNTRUSTED_VARIANCE
    assert robot.faulty[-1].data


def test_a_robot_is_muted_saved_and_made_eager_without_a_monitor(graph, folder, tmp_path):
    robot = Robot(graph, folder, checkpoint_dir=str(tmp_path)).run(45)
    statuses = graph.collect(DiagnosticArray, "/diagnostics")
    assert graph.call("fleet/mute").message == "asked 3 of 3 sensors"
    graph.until(lambda: any("it is muted" in each.status[0].message for each in statuses))
    graph.until(lambda: all(node.sensor.watchdog.muted for node in robot.sensors.values()))
    robot.run(10, gyro_offset=1)
    graph.until(lambda: not robot.faulty[-1].data)
    assert robot.clean == robot.sent

    assert graph.call("fleet/unmute").success
    assert not robot.node.set_parameters([Parameter("sensitivity", value="keen")])[0].successful
    robot.node.set_parameters([Parameter("sensitivity", value=2.0)])
    nodes = robot.sensors.values()
    graph.until(lambda: all(n.sensor.watchdog.sensitivity == 2 for n in nodes))
    assert {node.get_parameter("sensitivity").value for node in nodes} == {2.0}
    assert robot.run(10).run(3, gyro_offset=1).verdicts[-1].suspect

    assert graph.call("fleet/save").success
    graph.until(lambda: len(list(tmp_path.glob(f"{graph.namespace[1:]}/*.npz"))) == 3)


def status(graph, domain, *flags):
    with started("status", *flags, ROS_DOMAIN_ID=domain) as process:
        graph.until(lambda: process.poll() is not None)
        return process.returncode, process.stdout.read()


def test_status_shows_each_sensor_and_fails_unless_all_are_well(graph, domain):
    sensors = [
        graph.sensor(name, [other], peer_timeout=100)
        for name, other in (("a", "b c"), ("b c", "a"))
    ]
    code, text = status(graph, domain, "--namespace", graph.namespace)
    assert [line.split()[1:] for line in text.splitlines()[1:3]] == [
        ["a", "ok", "0"],
        ["b", "c", "ok", "0"],
    ]
    assert (code, text.splitlines()[-1]) == (0, "2 of 2 sensor(s) are well")
    graph.remove(sensors[0])
    code, text = status(graph, domain, "--namespace", graph.namespace)
    assert (code, text.splitlines()[1].split()[1:3]) == (1, ["a", "stale"])


def test_a_reading_that_cannot_be_is_replaced_at_once(graph, folder):
    robot = Robot(graph, folder).run(45)
    for count, value in enumerate((np.nan, 50.0), 46):
        robot.drivers.publish(count, np.array([value, 0, 0]))
        graph.until(lambda count=count: len(robot.clean) == count)
        assert robot.clean[-1].angular_velocity.z == pytest.approx(robot.turn[44], abs=0.2)
