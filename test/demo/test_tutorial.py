"""The first tutorial, by its own commands."""

import re
import shlex
import signal

import pytest
from support.commands import command, printed, started
from support.data import ROOT, read_csv

pytest.importorskip("rosbags", reason="rosbags is not installed")

TEXT = (ROOT / "docs/first_robot.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", TEXT, re.M | re.S)


def arguments(block):
    program, *rest = shlex.split(block)
    assert program == "pl-consensus"
    return rest


@pytest.fixture
def said(tmp_path, monkeypatch):
    """What each command prints, up to the live fleet."""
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
def test_the_live_fleet_blames_the_gyro_and_repairs_its_topic(said, tmp_path, domain, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", domain)
    run, robot = map(arguments, blocks("bash"))
    with started(*run) as fleet:
        table = command(*robot).stdout
        fleet.send_signal(signal.SIGINT)
        closing = fleet.communicate(timeout=60)[0]
    lines = re.findall(r"^ *(\d+) s +(\S+) +(\S+) +(\S+) +(\w+)$", table, re.M)
    during = [line for line in lines if 22 <= int(line[0]) < 30]
    repaired = [abs(float(clean) - float(truth)) < 0.1 for _, truth, _, clean, _ in during]
    assert sum(repaired) >= 2, table
    assert "true" in {line[-1] for line in during}
    assert re.search(r"imu_gyro_z read \S+ rad/s too high", closing), closing
    assert (tmp_path / "live/report.html").exists()
