"""The launch files, through `ros2 launch`, in a workspace where this package is built."""

import contextlib
import re
import shutil
import signal
import subprocess

import pytest

pytest.importorskip("launch_ros", reason="launch_ros is not installed")

import numpy as np
import psutil
from ament_index_python import get_packages_with_prefixes
from sensor_msgs.msg import Imu, JointState, Temperature
from std_msgs.msg import Bool
from support.commands import estimates, started
from support.data import read_csv
from support.wheeled import PERIOD, Drivers, drive, learn

from pl_consensus import msg

pytestmark = pytest.mark.skipif(
    not shutil.which("ros2") or "pl_consensus" not in get_packages_with_prefixes(),
    reason="no sourced workspace has ros2 and pl_consensus",
)
LAUNCH = ["ros2", "launch", "pl_consensus"]


def launch(*arguments):
    return subprocess.run([*LAUNCH, *arguments], capture_output=True, text=True, timeout=250)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("fleet", 40), ("star", 19), ("grid", 40), ("scale_free", 296), ("euclidean", 383)],
)
def test_a_fleet_runs_to_a_clean_end(tmp_path, name, parameters):
    done = launch(
        f"{name}.launch.py",
        "method:=max-diagonal",
        "samples:=500",
        "processes:=2",
        f"out:={tmp_path}",
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "[ERROR]" not in done.stdout
    assert [row["samples"] for row in estimates(tmp_path).values()] == ["500"] * parameters


def test_a_mistake_ends_the_launch_with_its_cause(tmp_path):
    done = launch("fleet.launch.py", "method:=average", f"out:={tmp_path}")
    assert done.returncode != 0
    assert "method must be one of" in done.stdout + done.stderr
    assert "Traceback" not in done.stdout + done.stderr


def test_one_sensor_starts_from_the_fleet_file(graph, domain, tmp_path):
    (tmp_path / "fleet.yaml").write_text(f"namespace: {graph.namespace}\nedges: [[a, b]]\n")
    arguments = ["sensor.launch.py", f"config:={tmp_path}/fleet.yaml", "sensor:=a"]
    with started(*arguments, program=LAUNCH, ROS_DOMAIN_ID=domain):
        heard = graph.collect(msg.Progress, f"{graph.namespace}/a/progress")
        graph.until(lambda: heard)
    assert heard[0].unheard == ["b"]


def test_a_pushed_namespace_a_parameter_file_and_respawn(graph, domain, tmp_path):
    space = f"{graph.namespace}/fleet"
    (tmp_path / "params.yaml").write_text("/**/sensor: {ros__parameters: {method: max-diagonal}}")
    settings = {
        "rate": 1,
        "processes": 2,
        "use_respawn": "true",
        "out": tmp_path,
        "params_file": tmp_path / "params.yaml",
    }
    (tmp_path / "outer.launch.xml").write_text(
        f'<launch><group><push_ros_namespace namespace="{graph.namespace}"/>'
        '<include file="$(find-pkg-share pl_consensus)/launch/star.launch.py">'
        + "".join(
            f'<arg name="{name}" value="{value}"/>'
            for name, value in (settings | {"method": "admm"}).items()
        )
        + "</include></group></launch>"
    )
    with started(
        tmp_path / "outer.launch.xml", program=LAUNCH[:2], ROS_DOMAIN_ID=domain
    ) as process:
        heard = graph.collect(msg.Readings, f"{space}/s0/readings")
        graph.until(lambda: heard and len(heard[-1].slots), 60)
        assert heard[0].method == "max-diagonal"
        children = psutil.Process(process.pid).children()
        next(child for child in children if "sensors_0.json" in " ".join(child.cmdline())).kill()
        graph.until(
            lambda: heard[-1].sender.boot != heard[0].sender.boot and len(heard[-1].slots), 60
        )


BRINGUP = """<launch>
  <arg name="namespace"/><arg name="model"/><arg name="sensors"/>
  <arg name="params_file" default="/nav2_params.yaml"/><arg name="log_level" default="loud"/>
  <group>
    <push_ros_namespace namespace="$(var namespace)"/>
    <set_parameter name="model" value="$(var model)"/>
    <include file="$(find-pkg-share pl_consensus)/launch/robot.launch.py">
      <arg name="fleet" value="FOLDER/fleet.yaml"/><arg name="sensors" value="$(var sensors)"/>
    </include>
    <node pkg="pl_consensus" exec="sensor_node" namespace="after">
      <param name="model" value="ising"/>
    </node>
  </group>
</launch>"""


def test_two_bringups_include_their_robots_sensors_and_these_agree(graph, domain, tmp_path):
    space, robots = graph.namespace, {"robot_a": ("waffle", "a,b"), "robot_b": ("burger", "c")}
    (tmp_path / "fleet.yaml").write_text(
        f"namespace: {space}\nmodel: gaussian\nperiod: 1\nrefit_period: 0.5\n"
        "sensors: {a: heat, b: motor/heat, c: heat}\nedges: [[a, b], [b, c]]"
    )
    (file := tmp_path / "bringup.launch.xml").write_text(BRINGUP.replace("FOLDER", str(tmp_path)))
    topics = ["/robot_a/heat", "/robot_a/motor/heat", "/robot_b/heat"]
    drivers = [graph.probe.create_publisher(Temperature, topic, 500) for topic in topics]
    heard = [graph.collect(msg.Combined, f"{space}/{name}/combined") for name in "bc"]
    linked = [graph.collect(msg.Progress, f"{space}/{name}/progress") for name in "abc"]

    def beliefs():
        latest = (each[-1] for each in heard if each and min(each[-1].samples) == 300)
        return [
            value
            for said in latest
            for name, value in zip(said.parameters, said.values, strict=True)
            if name in ("precision:b|c", "precision:c|b")
        ]

    with contextlib.ExitStack() as stack:
        for robot, (model, sensors) in robots.items():
            arguments = [f"namespace:={robot}", f"model:={model}", f"sensors:={sensors}"]
            stack.enter_context(started(file, *arguments, program=LAUNCH[:2], ROS_DOMAIN_ID=domain))
        graph.until(lambda: all(each and not each[-1].unheard for each in linked), 90)
        graph.until(lambda: all(driver.get_subscription_count() for driver in drivers))
        graph.spin(1)
        for second, row in enumerate(np.random.default_rng(0).normal(size=(300, 3)).cumsum(1), 1):
            for driver, value in zip(drivers, row.tolist(), strict=True):
                message = Temperature(temperature=value)
                message.header.stamp.sec = second
                driver.publish(message)
        graph.until(lambda: len(beliefs()) == 2 and np.ptp(beliefs()) < 1e-5)
        assert beliefs()[0] == pytest.approx(-1, abs=0.25)
        assert ("sensor", "/robot_a/after") in graph.probe.get_node_names_and_namespaces()


IDENTICAL = """<launch>
  <arg name="namespace"/>
  <group>
    <push_ros_namespace namespace="$(var namespace)"/>
    <include file="$(find-pkg-share pl_consensus)/launch/robot.launch.py">
      <arg name="fleet" value="FOLDER/fleet.yaml"/><arg name="start_from" value="FOLDER/learnt"/>
    </include>
  </group>
</launch>"""


def test_identical_robots_share_a_file_and_a_model_and_a_fault_shows_on_one(
    graph, domain, tmp_path
):
    learn(tmp_path)
    (file := tmp_path / "bringup.launch.xml").write_text(IDENTICAL.replace("FOLDER", str(tmp_path)))
    robots = ["/one", "/two"]
    drivers = [Drivers(graph.probe, robot) for robot in robots]
    faulty = [graph.collect(Bool, f"{robot}/fleet/faulty") for robot in robots]
    clean = [graph.collect(Imu, f"{robot}/imu/clean") for robot in robots]
    with contextlib.ExitStack() as stack:
        launches = [
            stack.enter_context(
                started(file, f"namespace:={robot}", program=LAUNCH[:2], ROS_DOMAIN_ID=domain)
            )
            for robot in robots
        ]
        graph.until(lambda: all(faulty) and all(each.are_heard() for each in drivers), 90)
        for slot, row in enumerate(drive(90, 1)[1]):
            if slot == 50:
                for heard in faulty:
                    heard.clear()
            drivers[0].publish(slot, row)
            drivers[1].publish(slot, row + np.array([slot >= 60, 0, 0]))
            graph.spin(PERIOD)
        assert not any(message.data for message in faulty[0])
        assert (faulty[1][0].data, faulty[1][-1].data) == (False, True)
        rates = [each[-1].angular_velocity.z for each in clean]
        assert rates[1] == pytest.approx(rates[0], abs=0.3)
        for each in launches:
            each.send_signal(signal.SIGINT)
        logs = [each.communicate(timeout=30)[0] for each in launches]
    assert "suspect sensor" not in logs[0]
    assert re.search(r"\[sensors-1\].*gyro: .*suspect sensor", logs[1])


WATCHED = """<launch>
  <group>
    <push_ros_namespace namespace="/one"/>
    <set_parameter name="use_sim_time" value="true"/>
    <set_remap from="/one/joints" to="/base/joints"/>
    <include file="$(find-pkg-share pl_consensus)/launch/watch.launch.py">
      <arg name="fleet" value="FOLDER/fleet.yaml"/><arg name="start_from" value="FOLDER/learnt"/>
      <arg name="fleet_out" value="FOLDER/live"/><arg name="fleet_respawn" value="true"/>
    </include>
  </group>
</launch>"""


def test_watch_takes_a_bringups_namespace_remapping_and_clock_and_is_respawned(
    graph, domain, tmp_path
):
    learn(tmp_path)
    (file := tmp_path / "bringup.launch.xml").write_text(WATCHED.replace("FOLDER", str(tmp_path)))
    drivers = Drivers(graph.probe, "/one", listeners=1)
    graph.probe.destroy_publisher(drivers.joints)
    drivers.joints = graph.probe.create_publisher(JointState, "/base/joints", 500)
    faulty = graph.collect(Bool, "/one/fleet/faulty")
    clean = graph.collect(Imu, "/one/imu/clean")
    with started(file, program=LAUNCH[:2], ROS_DOMAIN_ID=domain) as process:
        graph.until(lambda: faulty, 90)
        (child,) = psutil.Process(process.pid).children()
        child.kill()
        graph.spin(1)
        faulty.clear()
        graph.until(lambda: faulty and drivers.are_heard(), 90)
        assert graph.probe.count_subscribers("/clock")
        graph.spin(1)
        rows = drive(70, 1)[1]
        for slot, row in enumerate(rows):
            drivers.publish(slot, row + np.array([slot >= 60, 0, 0]))
            graph.spin(PERIOD)
        assert (faulty[0].data, faulty[-1].data) == (False, True)
        assert clean[-1].angular_velocity.z == pytest.approx(rows[-1, 0], abs=0.3)
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=30)
    assert [event["sensor"] for event in read_csv(tmp_path / "live/events.csv")] == ["gyro"]
    assert (tmp_path / "live/report.html").exists()
