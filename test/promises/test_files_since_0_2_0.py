"""What releases 0.2.0 and 0.3.0 stored opens whole, and means what it meant."""

import json

import numpy as np
import pytest
from support.commands import assert_same_estimates, column, estimates, printed
from support.data import opened, read_csv
from support.release import RELEASES, stored
from support.schedule import Schedule

from pl_consensus.protocol.messages import Alarm

# In each release's `later.csv`: the sensor with an offset, and two that have gaps.
FAULTY = {"0.2.0": "shed", "0.3.0": "gyro"}
FILLED = {"0.2.0": ("hall", "shed"), "0.3.0": ("left", "right")}
# Both releases drafted a fleet file from this bag.
DRIVE = RELEASES["0.2.0"] / "drive"


@pytest.fixture(params=FAULTY)
def version(request):
    return request.param


@pytest.fixture
def old(tmp_path, version):
    return stored(tmp_path, version)


@pytest.fixture
def new(tmp_path):
    return tmp_path / "new"


def numbers(table, name):
    return column(dict(enumerate(read_csv(table))), name)


def test_a_fleet_file_gives_the_same_estimates(old, new):
    printed("fit", "--config", old / "fleet.yaml", "--out", new)
    assert_same_estimates(old / "learnt", new)


def test_a_drafted_fleet_file_gives_the_same_estimates(old, new):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    printed("fit", DRIVE, "--config", old / "drafted.yaml", "--out", new)
    assert_same_estimates(old / "drive_learnt", new)


def test_a_recorded_bag_gives_the_estimates_of_its_run(old, new):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    printed("fit", old / "bag", "--config", old / "replayed/fleet.resolved.yaml", "--out", new)
    assert_same_estimates(old / "replayed", new, tolerance=1e-5)


@pytest.mark.parametrize(
    ("version", "folder", "data"),
    [
        ("0.2.0", "learnt", "later.csv"),
        ("0.2.0", "learnt_ising", "later.csv"),
        ("0.2.0", "drive_learnt", DRIVE),
        ("0.3.0", "learnt", "later.csv"),
        ("0.3.0", "drive_learnt", DRIVE),
    ],
)
def test_a_model_brings_its_family_its_graph_and_its_estimates(old, new, folder, data):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    printed("fit", old / data, "--start-from", old / folder, "--no-learn", "--out", new)
    assert {row["status"] for row in estimates(new).values()} == {"saved"}
    assert column(estimates(new)).tolist() == column(estimates(old / folder)).tolist()
    assert read_csv(new / "graph.csv") == read_csv(old / folder / "graph.csv")


def test_a_model_predicts_fills_and_raises_alarms_as_it_did(version, old, new):
    printed("fit", old / "later.csv", "--start-from", old / "learnt", "--no-learn", "--out", new)
    judged = old / "judged"
    for table in ("estimates.csv", "predictions.csv", "events.csv", "filled.csv"):
        then, now = read_csv(judged / table), read_csv(new / table)
        assert (list(now[0])[: len(then[0])], len(now)) == (list(then[0]), len(then))
    compared = {
        "predictions.csv": ("reading", "predicted", "spread", "surprise", "lasting", "suspect"),
        "filled.csv": FILLED[version],
        "events.csv": ("first_row", "last_row", "size"),
    }
    for table, names in compared.items():
        for name in names:
            then, now = numbers(judged / table, name), numbers(new / table, name)
            np.testing.assert_allclose(now, then, rtol=2e-3, atol=1e-6, err_msg=name)
    (event,) = read_csv(new / "events.csv")
    assert (event["sensor"], event["fault"]) == (FAULTY[version], "offset")
    then, now = (json.loads((folder / "summary.json").read_text()) for folder in (judged, new))
    assert then.keys() <= now.keys()
    assert set(then["files"]) <= set(now["files"])


@pytest.mark.parametrize(("folder", "words"), [("judged", "offset"), ("replayed", "Traffic")])
def test_a_results_folder_gives_its_report(old, folder, words):
    printed("report", old / folder)
    assert words in (old / folder / "report.html").read_text(encoding="utf-8")


def test_the_thresholds_of_a_checkpoint_find_a_fault_at_once(old):
    """Without them no alarm could come so early, as a new sensor must first learn some."""
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    recorded, rows = opened(old / "bag", graph="star:3")
    fleet = Schedule(recorded.network, "dynamic").start()
    for name, sensor in fleet.sensors.items():
        with np.load(old / f"checkpoints_dynamic/{name}.npz") as arrays:
            sensor.restore(dict(arrays))
    rows = rows[:100]
    rows[50:, 0] += 20 * rows[:, 0].std()
    fleet.play(rows, first=600, batch=20).settle()
    alarms = [message for message in fleet.sent if isinstance(message, Alarm)]
    alarms = [alarm for alarm in alarms if alarm.fault != "unusual"]
    assert {alarm.sender.sensor for alarm in alarms} == {"s0"}
    assert 650 <= alarms[0].first <= 655
