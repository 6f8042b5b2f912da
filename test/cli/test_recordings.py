"""Several recordings in `init` and `fit`."""

import json
import resource

import numpy as np
import pytest
import yaml
from support.commands import column, estimates, page, printed
from support.data import opened, read_csv

from pl_consensus.errors import InputError
from pl_consensus.fleet.description import open_fleet
from pl_consensus.formats import inputs
from pl_consensus.formats.settings.fleet_file import load_config

DYNAMIC = ("--model", "dynamic", "--skip-suspects", "false")


def drive(seed, count=300, level=0.0):
    """Three sensors that follow one slow signal."""
    rng = np.random.default_rng(seed)
    shared = np.convolve(rng.normal(size=count + 39), 0.9 ** np.arange(40), "valid")
    return level + shared[:, None] + rng.normal(0, 0.1, (count, 3))


def write(path, rows, names="abc", step=0.1, start=0.0):
    path.parent.mkdir(parents=True, exist_ok=True)
    table = np.column_stack([start + step * np.arange(len(rows)), rows])
    np.savetxt(path, table, "%.12g", ",", header=",".join(["time", *names]), comments="")
    return path


def robot(folder, seed, *, still=False):
    """A table for each topic: a gyro at 50 Hz, and wheels at 5 Hz."""
    rows = drive(seed, 200)
    noise = np.random.default_rng(seed).normal(size=2000)
    gyro = np.zeros(2000) if still else rows[:, 0].repeat(10) + noise
    write(folder / "imu.csv", gyro, ["gyro"], step=0.02)
    write(folder / "wheels.csv", rows[:, 1:], ["left", "right"], step=0.2)
    return folder


def bag(path, seed, topics="abc", step=0.1):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    from support.bags import message, write_bag

    path.parent.mkdir(exist_ok=True)
    said = [
        (f"/{topic}", step * index, message("std_msgs/Float64", data=float(value)))
        for index, row in enumerate(drive(seed, 80))
        for topic, value in zip(topics, row, strict=False)
    ]
    return write_bag(path, said, "mcap")


def test_each_run_of_a_folder_is_judged_and_filled_as_if_alone(tmp_path):
    first, second = drive(0), drive(1)
    first[-30:, 0] += 8
    second[:30, 0] += 8
    first[-3:, 1] = second[:3, 1] = np.nan
    runs = [write(tmp_path / "runs/=one.csv", first), write(tmp_path / "runs/two, b.csv", second)]
    printed("fit", write(tmp_path / "sound.csv", drive(2, 900)), *DYNAMIC, "--out", tmp_path / "m")
    frozen = ("--start-from", tmp_path / "m", "--no-learn", "--out")
    printed("fit", tmp_path / "runs", *frozen, tmp_path / "both")
    for run, name in zip(runs, ["'=one.csv", "two, b.csv"], strict=True):
        printed("fit", run, *frozen, tmp_path / "alone")
        for file in ("events.csv", "predictions.csv", "filled.csv"):
            alone, both = read_csv(tmp_path / "alone" / file), read_csv(tmp_path / "both" / file)
            assert "recording" not in alone[0]
            assert list(both[0])[-1] == "recording"
            own = [line for line in both if line["recording"] == name]
            assert [{key: line[key] for key in alone[0]} for line in own] == alone
    summary = json.loads((tmp_path / "both/summary.json").read_text())
    assert summary["recordings"] == [{"name": run.name, "rows": 300} for run in runs]
    assert " in two, b.csv" in page(tmp_path / "both")


def test_the_order_of_the_recordings_changes_no_estimate(tmp_path):
    runs = [write(tmp_path / f"{k}.csv", (1 + k) * drive(k, 280 + k, 9 * k)) for k in range(3)]
    printed("fit", *runs, *DYNAMIC, "--out", tmp_path / "forth")
    printed("fit", *runs[::-1], *DYNAMIC, "--out", tmp_path / "back")
    forth, back = (column(estimates(tmp_path / name)) for name in ("forth", "back"))
    np.testing.assert_allclose(forth, back, rtol=1e-8)


def test_recordings_get_one_period_and_one_set_of_sensors(tmp_path):
    write(tmp_path / "fast.csv", drive(0, 400), step=0.05)
    write(tmp_path / "slow.csv", drive(1, 100)[:, :2], "ab", step=0.2, start=1)
    fleet, rows = opened(tmp_path, model="dynamic")
    assert fleet.network.sensors == ("a", "b", "c")
    assert [len(each) for each in fleet.recordings] == [101, 100]
    assert np.isnan(rows[101:, 2]).all()
    assert "in 'slow.csv': no readings of 'c', so missing there" in fleet.notes
    assert fleet.clock.place(103) == ("slow.csv", 3, "1.4")
    assert opened(tmp_path, samples=450)[0].recordings == [range(400), range(400, 450)]


@pytest.mark.parametrize(
    ("names", "starts", "fleet", "sensors", "count"),
    [
        ("ab", (0, 0), "", ("a", "b"), 2),
        ("ab", (0, 50), "", ("a", "b"), 1),
        ("a", (0, 0), "", ("left", "right"), 1),
        ("ab", (1.7e9, 1.7e9), "", ("left/a", "left/b", "right/a", "right/b"), 1),
        ("ab", (0, 0), "edges: [[left/a, right/a]]", ("left/a", "right/a"), 1),
    ],
)
def test_what_a_folder_of_tables_is(tmp_path, names, starts, fleet, sensors, count):
    for seed, (stem, start) in enumerate(zip(("left", "right"), starts, strict=True)):
        write(tmp_path / f"{stem}.csv", drive(seed, 40)[:, : len(names)], names, 1, start)
    found, _ = opened(tmp_path, fleet)
    assert (found.network.sensors, len(found.recordings)) == (sensors, count)


def test_tables_without_times_are_runs(tmp_path):
    for name in ("one", "two"):
        (tmp_path / f"{name}.csv").write_text("a,b\n1.5,2\n3,4.5\n")
    assert opened(tmp_path)[0].clock.place(3) == ("two.csv", 2, "")


def test_many_recordings_need_few_open_files(tmp_path, monkeypatch):
    for index in range(120):
        write(tmp_path / f"{index}.csv", drive(index, 5))
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (100, limits[1]))
    try:
        assert len(opened(tmp_path)[1]) == 600
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    monkeypatch.setattr(inputs, "MAX_RECORDINGS", 119)
    with pytest.raises(InputError, match="over 119 recordings"):
        opened(tmp_path)


def test_mistakes_are_named(tmp_path):
    one, two = robot(tmp_path / "one", 0), robot(tmp_path / "two", 1)
    (tmp_path / "typo.yaml").write_text("edges: [[left, rigth]]")
    (tmp_path / "x.mcap").write_bytes(b"")
    for arguments, cause in [
        ((one, one), "given twice"),
        ((one, one / "imu.csv"), "is part of"),
        ((one, tmp_path / "three"), "three: there is no such file"),
        ((one / "imu.csv", one / "wheels.csv"), "give their folder"),
        ((one, tmp_path / "x.mcap"), "only bags or tables"),
        ((one, two, "--config", tmp_path / "typo.yaml"), "no sensor is named 'rigth'"),
        ((one, two, "--out", two / "results"), "is inside the data"),
    ]:
        assert cause in printed("fit", "--out", tmp_path / "out", *DYNAMIC, *arguments, code=2)


def test_run_refuses_several_recordings(tmp_path):
    pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    one, two = (write(tmp_path / f"runs/{k}.csv", drive(k, 20)) for k in range(2))
    for data in (("--data", one.parent), ("--data", one, "--data", two)):
        assert "run replays one" in printed("run", *data, "--out", tmp_path / "out", code=2)


def test_init_averages_a_tables_fast_sensor_and_fit_does_so_too(tmp_path):
    runs = [robot(tmp_path / "learn/still", 0, still=True), robot(tmp_path / "learn/moving", 1)]
    file, learnt = tmp_path / "fleet.yaml", tmp_path / "learnt"
    printed("init", *runs, "--out", file)
    fleet = yaml.safe_load(file.read_text())
    assert fleet["period"] == 0.2
    assert fleet["sensors"] == {"gyro": {"sampling": "mean"}, "left": None, "right": None}
    assert "read 2 recordings" in printed("fit", "--config", file, "--out", learnt)

    other = robot(tmp_path / "other", 2)
    gyro = np.loadtxt(other / "imu.csv", delimiter=",", skiprows=1)[:, 1]
    saved = {"start_from": str(learnt), "learn": False}
    for path, settings in [(str(file), {}), (None, saved), (None, {**saved, "graph": "learn"})]:
        with open_fleet(load_config(path, {"data": str(other), **settings})) as found:
            rows = np.concatenate(list(found.rows()))
        assert rows[1, found.network.sensors.index("gyro")] == pytest.approx(gyro[5:15].mean())


def test_init_leaves_the_rows_of_a_slow_table_alone(tmp_path):
    rows = drive(0, 900)
    rows[np.arange(900) % 3 > 0, 2] = np.nan
    printed("init", write(tmp_path / "t.csv", rows, step=3600), "--out", tmp_path / "fleet.yaml")
    assert "period" not in yaml.safe_load((tmp_path / "fleet.yaml").read_text())


def test_a_folder_of_bags(tmp_path):
    bags = tmp_path / "bags"
    bag(bags / "monday", 0, "ab")
    bag(bags / "tuesday", 1, step=0.2)
    fleet, _ = opened(bags)
    assert (fleet.network.sensors, fleet.config.period) == (("a", "b", "c"), 0.2)

    file = tmp_path / "fleet.yaml"
    printed("init", bags, "--out", file)
    assert list(yaml.safe_load(file.read_text())["sensors"]) == ["a", "b", "c"]
    said = printed("fit", bags, "--config", file, "--out", tmp_path / "learnt")
    assert "in 'monday': no readings of 'c'" in said


@pytest.mark.parametrize(
    ("stems", "topics", "count"),
    [(("mon", "tue"), "ab", 2), (("drive_0", "drive_1"), "ab", 1), (("imu", "odom"), "cd", 1)],
)
def test_what_a_folder_of_bag_files_is(tmp_path, stems, topics, count):
    (tmp_path / "files").mkdir()
    for seed, (stem, own) in enumerate(zip(stems, ("ab", topics), strict=True)):
        file = next(bag(tmp_path / stem, seed, own).glob("*.mcap"))
        file.rename(tmp_path / f"files/{stem}.mcap")
    assert len(opened(tmp_path / "files")[0].recordings) == count


def test_fail_on_alarm(tmp_path):
    rows = drive(0, 900)
    printed("fit", write(tmp_path / "sound.csv", rows), *DYNAMIC, "--out", tmp_path / "model")
    flags = ("--start-from", tmp_path / "model", "--no-learn", "--fail-on-alarm", "--out")
    printed("fit", write(tmp_path / "same.csv", rows[:200]), *flags, tmp_path / "out")
    rows[100:160, 1] += 8
    said = printed("fit", write(tmp_path / "bad.csv", rows[:200]), *flags, tmp_path / "out", code=1)
    assert "error: --fail-on-alarm" in said
    assert "at 'b'" in said
    assert read_csv(tmp_path / "out/events.csv")
