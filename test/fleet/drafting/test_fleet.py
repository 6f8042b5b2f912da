"""`pl-consensus init`."""

import networkx as nx
import numpy as np
import pytest
from support.cases import long
from support.data import opened, read_csv, rooms, shared, write_table

from pl_consensus import Consensus
from pl_consensus.cli.main import main
from pl_consensus.formats.settings.fleet_file import load_config


def init(data, folder, *flags):
    assert main(["init", str(data), "--out", str(folder / "fleet.yaml"), *map(str, flags)]) == 0
    return load_config(str(folder / "fleet.yaml")), (folder / "fleet.yaml").read_text()


def test_a_table(tmp_path, capsys, monkeypatch):
    rows, count = rooms(900, graph="grid:1x4")[1], np.arange(900)
    names = ["on", "007", "a: #b", "=é", "spare", "kWh", "unitId", "error_code", "label"]
    more = [0 * count, np.cumsum(rows[:, 0]), count % 7 + 2, count // 400 * 3, count % 2]
    write_table(tmp_path / "a table.csv", ["time", *names], np.c_[count, rows, np.array(more).T])
    monkeypatch.chdir(tmp_path)
    config, text = init("a table.csv", tmp_path / "new")
    assert (list(config.sensors), config.model) == (names[:4], "dynamic")
    assert config.edges
    for words in (
        "spare: constant",
        "kWh: a counter",
        "unitId: a time, a counter",
        "error_code: a status",
        "label: a switch",
    ):
        assert words in text
    monkeypatch.chdir("/")
    assert (
        main(["fit", "--config", str(tmp_path / "new/fleet.yaml"), "--out", str(tmp_path / "out")])
        == 0
    )
    assert len(read_csv(tmp_path / "out/predictions.csv")) == 3600
    assert (
        main(["init", str(tmp_path / "a table.csv"), "--out", str(tmp_path / "new/fleet.yaml")])
        == 2
    )
    assert "never overwrites" in capsys.readouterr().err
    assert (tmp_path / "new/fleet.yaml").read_text() == text
    config, _ = init(
        tmp_path / "a table.csv", tmp_path, "--topics", "0*,on", "nope", "--exclude", "on"
    )
    assert list(config.sensors) == ["007"]
    assert "nothing matches 'nope'" in capsys.readouterr().out


def test_a_bag_of_other_robots(tmp_path):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    from support.bags import header, message, write_bag

    rng, said = np.random.default_rng(0), []
    for k in range(3000):
        time, x = k / 10, np.sin(k / 30) + rng.normal(0, 0.05, 5)
        joints = message(
            "sensor_msgs/JointState",
            header=header(time),
            name=["elbow_joint", "axle"],
            position=[x[0], k / 9 + x[1] / 99],
        )
        wrench = message(
            "geometry_msgs/WrenchStamped", header=header(time), wrench={"force": {"z": x[2]}}
        )
        said += [("/r/joint_states", time, joints), ("/r/wrist/wrench", time, wrench)]
        for frame, far in (("front", x[3] + 2), ("rear", x[4] + 3)) if k % 10 == 0 else ():
            said.append(
                (
                    "/r/sonar",
                    time,
                    message("sensor_msgs/Range", header=header(time, frame), range=far),
                )
            )
    for k, time in enumerate(np.cumsum(rng.exponential(10, 25))):
        said.append(("/r/gear", time, message("std_msgs/Float32", data=k % 3 + 0.5)))
    config, _ = init(write_bag(tmp_path / "bag", said), tmp_path)
    assert config.period == 1
    assert {name: (s.field, s.frame_id, s.sampling) for name, s in config.sensors.items()} == {
        "elbow_position": ("position[elbow_joint]", "", "mean"),
        "axle_velocity": ("rate(position[axle])", "", "mean"),
        "wrench_force_z": ("wrench.force.z", "", "mean"),
        "sonar_front": ("range", "front", "nearest"),
        "sonar_rear": ("range", "rear", "nearest"),
        "gear": ("data", "", "hold"),
    }


@pytest.mark.parametrize(
    ("data", "outcome"),
    [
        long("kasteren/switches.csv", "ising"),
        ("wind/windy.csv", "ising"),
        ("molene/rain_mm.csv", "dynamic"),
        ("skab/valve1/0.csv", "dynamic"),
        ("bags/plotjuggler_db3", "dynamic"),
        ("bags/range_x2_v5_db3", "dynamic"),
        ("bags/temperature_db3", "dynamic"),
        ("bags/twist_kilted_v9_mcap", "dynamic"),
        ("bags/silent_sensors_v5_db3", "/imu: no messages"),
        ("bags/talker_mcap", "/topic: no numbers"),
        ("bags/file_zstd_mcap", "only logs"),
        ("wind/edges.csv", "holds readings"),
        ("aqi36/stations.csv", "positions"),
    ],
)
@pytest.mark.thinned
def test_real_data_give_a_working_file_or_a_reason(tmp_path, capsys, data, outcome):
    if "bags/" in data:
        pytest.importorskip("rosbags", reason="rosbags is not installed")
    path = shared(f"data/{data}")
    if outcome not in ("ising", "dynamic"):
        assert main(["init", str(path), "--out", str(tmp_path / "fleet.yaml")]) == 2
        assert outcome in capsys.readouterr().err
        assert not list(tmp_path.iterdir())
        return
    config, text = init(path, tmp_path)
    assert config.model == outcome
    assert (np.nanstd(opened(path, text, model=outcome)[1], axis=0) > 0).all()


@pytest.mark.long
def test_a_real_robot(tmp_path):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    bag = shared("data/turtlebot")
    config, text = init(bag, tmp_path)
    edges = set(map(frozenset, config.edges))
    assert frozenset(["imu_gyro_z", "odom_yaw_rate"]) in edges
    assert {
        frozenset([f"wheel_{side}_velocity", "odom_speed"]) for side in ("left", "right")
    } <= edges
    fleet, rows = opened(bag, text, model="dynamic")
    gyro, split = fleet.network.sensors.index("imu_gyro_z"), len(rows) - round(15 / config.period)
    truth, rows[split:, gyro] = rows[split:, gyro].copy(), np.nan
    graph = [tuple(map(fleet.network.sensors.index, edge)) for edge in config.edges]
    network = nx.empty_graph(rows.shape[1])
    network.add_edges_from(graph)
    virtual = Consensus(network, model="dynamic").fit(rows).predict(rows)[split:, gyro]
    assert np.abs(virtual - truth).mean() < 0.2 * np.abs(np.nanmean(rows[:, gyro]) - truth).mean()
