"""The launch files, through `ros2 launch`, in a workspace where this package is built."""

import shutil
import subprocess

import pytest

pytest.importorskip("launch_ros", reason="launch_ros is not installed")

from ament_index_python import get_packages_with_prefixes
from support.commands import estimates, started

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
