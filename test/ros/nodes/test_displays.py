"""What a person sees of a running fleet."""

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import contextlib
import os
import pty
import subprocess

import yaml
from std_msgs.msg import Float64, Float64MultiArray
from support.commands import COMMAND, started
from support.data import ROOT
from visualization_msgs.msg import Marker, MarkerArray

from pl_consensus import msg
from pl_consensus.ros import topics
from pl_consensus.ros.startup.isolation import DEFAULT_NAMESPACE


def test_the_monitor_publishes_markers_and_plain_numbers(graph, domain, tmp_path):
    flags = ["--graph", "star:4", "--rate", 20, "--namespace", graph.namespace, "--out", tmp_path]
    with started("run", *flags, ROS_DOMAIN_ID=domain):
        markers, errors = (
            graph.collect(MarkerArray, "markers"),
            graph.collect(Float64, "plot/error"),
        )
        numbers = graph.collect(Float64MultiArray, "plot/estimates")
        graph.until(
            lambda: len(errors) > 1 and numbers and markers and len(markers[-1].markers) == 6, 60
        )
    spheres, lines, *labels = markers[-1].markers
    assert (spheres.type, len(spheres.points), len(spheres.colors)) == (Marker.SPHERE_LIST, 4, 4)
    assert (lines.type, len(lines.points), len(lines.colors)) == (Marker.LINE_LIST, 6, 6)
    assert [label.text for label in labels] == ["s0", "s1", "s2", "s3"]
    assert all(0 < label.scale.x < label.scale.z for label in labels)
    assert errors[-1].data > 0
    assert len(numbers[-1].data) == 7
    view = yaml.safe_load((ROOT / "config/fleet.rviz").read_text())["Visualization Manager"]
    assert view["Global Options"]["Fixed Frame"] == spheres.header.frame_id
    assert view["Displays"][0]["Topic"]["Value"] == f"{DEFAULT_NAMESPACE}/{topics.MARKERS.name}"


def test_a_sensor_with_a_saved_model_and_no_input_publishes_virtual_readings(graph, tmp_path):
    rows = [
        "kind,sensors,estimate",
        "mean,a,10",
        "mean,b,20",
        "precision,a,2",
        "precision,b,2",
        "precision,a|b,-1",
    ]
    (tmp_path / "saved.csv").write_text("\n".join(rows))
    shared = {"model": "gaussian", "start_from": str(tmp_path / "saved.csv"), "period": 0.01}
    a = graph.sensor("a", ["b"], topic="nothing", **shared)
    graph.sensor("b", ["a"], topic=f"{graph.namespace}/raw", **shared)
    publisher, virtual = (
        graph.probe.create_publisher(Float64, "raw", 10),
        graph.collect(msg.Reading, "a/virtual"),
    )
    graph.until(lambda: publisher.get_subscription_count() and a.now() > 1.2)
    # On a busy machine one reading may be too old to publish by the time that it is judged.
    graph.until(lambda: virtual or publisher.publish(Float64(data=24.0)))
    assert (virtual[0].sensor, virtual[0].value) == ("a", 12.0)
    assert virtual[0].header.stamp.sec == pytest.approx(
        a.get_clock().now().nanoseconds / 1e9, abs=20
    )


@pytest.mark.long
def test_a_terminal_gets_a_summary_that_is_redrawn_and_a_pipe_plain_lines(tmp_path):
    run = [
        *COMMAND,
        "run",
        "--graph",
        "star:3",
        "--samples",
        "300",
        "--rate",
        "15",
        "--out",
        tmp_path,
    ]
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    with subprocess.Popen(run, stdout=theirs, env=environment) as process:
        os.close(theirs)
        screen = b""
        with contextlib.suppress(OSError), open(ours, "rb", 0) as terminal:
            while piece := terminal.read(4096):
                screen += piece
    assert process.returncode == 0
    assert screen.count(b"\x1b[6A") >= 2
    assert "█" * 30 + " of 300" in screen.decode()
    piped = subprocess.run(run, capture_output=True, text=True, check=True).stdout
    assert "\x1b" not in piped
    assert piped.count("sensors 3/3") >= 2
