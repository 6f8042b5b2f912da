"""The period that is chosen, and which sensors are held, in bags and tables alike."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from support.data import opened

from pl_consensus.cli.main import main
from pl_consensus.formats.settings.fleet_file import load_config

START = datetime(2024, 3, 1, tzinfo=timezone.utc)


def thermometer():
    """Every 10 s, without a loss."""
    return np.arange(400) * 10.0, np.random.default_rng(0).normal(20, 1, 400)


def lossy_thermometer():
    """Every 10 s with a little jitter, and three readings in ten are lost."""
    rng = np.random.default_rng(1)
    times = np.arange(400) * 10 + rng.uniform(0, 0.2, 400)
    times = times[rng.random(400) > 0.3]
    return times, rng.normal(20, 1, len(times))


def thermostat():
    """On for 40 s and off for 100 s."""
    return np.cumsum([100.0, 40.0] * 28), np.array([1.0, 0.0] * 28)


def gear():
    """Changes at random times."""
    return np.cumsum(np.random.default_rng(2).exponential(60, 60)), np.arange(60) % 3 + 0.5


def bursts():
    """Five readings at once, each second."""
    times = np.arange(1000) // 5 + np.arange(1000) % 5 * 0.002
    return np.delete(times, np.s_[4::10]), np.random.default_rng(3).normal(size=900)


def as_table(folder, **sensors):
    """An export of Home Assistant."""
    lines = ["entity_id,state,last_changed"]
    for name, (times, values) in sensors.items():
        for time, value in zip(times, values, strict=True):
            moment = START + timedelta(seconds=time)
            lines.append(f"{name},{value},{moment.isoformat(timespec='milliseconds')}")
    (folder / "history.csv").write_text("\n".join(lines))
    return folder / "history.csv"


def as_bag(folder, **sensors):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    from support.bags import message, write_bag

    messages = [
        (f"/{name}", time, message("std_msgs/Float64", data=value))
        for name, (times, values) in sensors.items()
        for time, value in zip(times, values, strict=True)
    ]
    return write_bag(folder / "bag", messages)


def drafted(bag):
    out = bag.parent / "fleet.yaml"
    assert main(["init", str(bag), "--out", str(out)]) == 0
    return load_config(str(out))


def is_held_in_a_table(folder, readings):
    times, values = thermometer()
    fleet, _ = opened(as_table(folder, other=(times + 3.3, values), subject=readings))
    assert any(note.startswith("readings are lined up") for note in fleet.notes)
    return any(note.startswith("held from") and "subject" in note for note in fleet.notes)


def is_held_in_a_draft(folder, readings):
    return drafted(as_bag(folder, subject=readings)).sensors["subject"].sampling == "hold"


@pytest.mark.parametrize("is_held", [is_held_in_a_table, is_held_in_a_draft])
@pytest.mark.parametrize(
    ("sensor", "on_change"),
    [(thermometer, False), (lossy_thermometer, False), (thermostat, True), (gear, True)],
)
def test_tables_and_drafts_agree_on_who_publishes_on_change(tmp_path, is_held, sensor, on_change):
    assert is_held(tmp_path, sensor()) == on_change


def test_bursts_are_the_recorders_in_a_bag_and_real_changes_in_home_assistant(tmp_path):
    assert not is_held_in_a_draft(tmp_path, bursts())
    assert is_held_in_a_table(tmp_path, bursts())


@pytest.mark.parametrize("write", [as_table, as_bag])
def test_fit_takes_the_slowest_sensors_interval_to_three_digits(tmp_path, write):
    _, values = thermometer()
    count = np.arange(400)
    data = write(tmp_path, fast=(count * 0.5 + 0.1, values), slow=(count * 1.234, values[::-1]))
    assert opened(data)[0].spacing == 1.23


@pytest.mark.parametrize(
    ("interval", "count", "period"),
    [(1.234, 400, 1.2), (0.005, 2000, 0.02), (0.005, 513, 0.01), (0.005, 100, 0.005)],
)
def test_a_draft_keeps_to_50_rows_a_second_unless_rows_are_few(tmp_path, interval, count, period):
    readings = np.arange(count) * interval, np.random.default_rng(0).normal(size=count)
    assert drafted(as_bag(tmp_path, subject=readings)).period == period
