"""The two tutorials, by their own commands."""

import json
import re
import shlex
import signal
import statistics
import subprocess
import sys

import pytest
from support.commands import command, logged_samples, printed, started, wait_for
from support.data import ROOT, read_csv

pytest.importorskip("rosbags", reason="rosbags is not installed")

ROBOT, CONSENSUS = (
    (ROOT / f"docs/first_{name}.md").read_text(encoding="utf-8") for name in ("robot", "consensus")
)


def blocks(language, text=ROBOT):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def arguments(block):
    program, *rest = shlex.split(block)
    assert program == "pl-consensus"
    return rest


@pytest.fixture
def said(tmp_path, monkeypatch):
    """What each command prints, up to the live node."""
    monkeypatch.chdir(tmp_path)
    return [printed(*arguments(block)) for block in blocks("sh")]


def test_the_reader_sees_what_the_text_shows(said, tmp_path):
    shown = "".join(blocks("text")).splitlines()
    assert len(shown) > 10
    assert not set(shown) - set("".join(said).splitlines())
    assert not read_csv(tmp_path / "sound/events.csv")
    page = (tmp_path / "faulty/report.html").read_text(encoding="utf-8")
    assert '"unit":"rad/s"' in page
    assert '"kind":"elapsed"' in page
    assert "no bag is replaced" in printed("demo", "drives", code=2)


@pytest.mark.long
@pytest.mark.alone
def test_the_live_node_blames_the_gyro_and_repairs_its_topic(said, tmp_path, domain, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", domain)
    watch, robot = map(arguments, blocks("bash"))
    with started(*watch) as node:
        table = command(*robot).stdout
        node.send_signal(signal.SIGINT)
        closing = node.communicate(timeout=60)[0]
    lines = re.findall(r"^ *(\d+) s +(\S+) +(\S+) +(\S+) +(\w+)$", table, re.M)
    during = [line for line in lines if 22 <= int(line[0]) < 30]
    repaired = [abs(float(clean) - float(truth)) < 0.1 for _, truth, _, clean, _ in during]
    assert sum(repaired) >= 2, table
    assert "true" in {line[-1] for line in during}
    after = [
        float(clean) - float(truth) for second, truth, _, clean, _ in lines if int(second) > 33
    ]
    assert after, table
    assert abs(statistics.median(after)) < 0.1, table
    assert re.search(r"imu_gyro_z read \S+ rad/s too high", closing), closing
    assert re.search(r"imu_gyro_z: suspect sensor: .* \([\d.]+ s long\)", closing), closing
    assert (tmp_path / "live/report.html").exists()


@pytest.fixture
def clone(tmp_path, domain, monkeypatch):
    """The exports of the second tutorial are those that the tests have, but for the domain."""
    monkeypatch.setenv("ROS_DOMAIN_ID", domain)
    monkeypatch.chdir(tmp_path)
    for folder in ("config", "docs"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    return tmp_path


@pytest.mark.long
def test_the_leaf_is_surer_than_the_hub(clone):
    run, *echoes = "".join(blocks("bash", CONSENSUS)).splitlines()
    heard = {}
    with started(*arguments(run)):
        wait_for(lambda: logged_samples(clone / "results/star") > 500)
        for echo in echoes:
            _, script, topic = echo.split()
            said = subprocess.check_output([sys.executable, script, topic], text=True, timeout=60)
            (number,) = re.findall(r"^coupling:(?:s0\|s1|s1\|s0) +(\S+)$", said, re.M)
            heard[topic.removeprefix("/fleet/")] = float(number)
    assert heard["s1/weights"] > heard["s0/weights"] > 0
    for topic in ("s0/estimate", "s1/estimate", "s0/combined"):
        assert heard[topic] == pytest.approx(-0.31, abs=0.2)


@pytest.mark.long
def test_the_methods_compare_as_the_text_says(clone):
    _, loop, efficiency = blocks("sh", CONSENSUS)
    errors = dict(re.findall(r"^\| `([\w-]+)` \| (0\.\d+) \|$", CONSENSUS, re.M))
    assert f"for method in {' '.join(errors)}; do" in loop
    for method, error in errors.items():
        command(*arguments(loop.splitlines()[1].replace("$method", method)))
        summary = json.loads((clone / "results" / method / "summary.json").read_text())
        assert f"{summary['error']:.5f}" == error
    (shown,) = blocks("text", CONSENSUS)
    assert set(shown.splitlines()) < set(printed(*arguments(efficiency)).splitlines())
