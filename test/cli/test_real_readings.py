import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import signal

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Temperature
from support.cases import long
from support.commands import (
    assert_same_estimates,
    column,
    command,
    estimates,
    logged_samples,
    printed,
    started,
)
from support.data import read_csv, shared, simulate, with_outages, write_table

from pl_consensus import msg


@pytest.mark.parametrize(
    ("table", "graph", "more"),
    [
        ("wind/speed.csv", "edges.csv", ["--samples", 500]),
        long("molene/temperature_K.csv", "weather_stations.csv", ["--nearest", 3]),
        long("wind/speed.csv", "edges.csv", []),
        long("intel/temperature.csv", "edges.csv", ["--samples", 1500]),
    ],
)
@pytest.mark.long
def test_fit_and_run_agree_on_unedited_tables(tmp_path, table, graph, more):
    data = shared(f"data/{table}")
    flags = ["--graph", data.with_name(graph), *more, "--model", "gaussian"]
    printed("fit", data, *flags, "--predictions", "false", "--out", tmp_path / "fit")
    command("run", "--data", data, *flags, "--out", tmp_path / "run")
    assert_same_estimates(tmp_path / "fit", tmp_path / "run", 1e-5)
    found = estimates(tmp_path / "run")
    assert {row["status"] for row in found.values()} <= {"ok", "no-data", "few-samples"}
    assert np.isfinite(column(found)).mean() > 0.8


@pytest.mark.long
def test_with_a_memory_fit_and_run_agree_on_a_table_with_gaps_and_on_its_bag(tmp_path):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    network, truth, rows = simulate("dynamic", "grid:2x2", 2000)
    rows = with_outages(rows)
    rows[700:730] = np.nan
    data = write_table(tmp_path / "t.csv", ["time", *network.sensors], np.c_[range(2000), rows])
    data.write_text(data.read_text().replace("nan", ""))
    flags = ["--graph", "grid:2x2", "--model", "dynamic"]
    command("run", "--data", data, *flags, "--record", tmp_path / "bag", "--out", tmp_path / "run")
    for source in (data, tmp_path / "bag"):
        printed("fit", source, *flags, "--out", tmp_path / "fit")
        assert_same_estimates(tmp_path / "fit", tmp_path / "run", 1e-5)
        assert len(read_csv(tmp_path / "fit/filled.csv")) == 2000
    found = estimates(tmp_path / "run")
    assert (np.abs(column(found) - list(truth.values())) < 4 * column(found, "std_error")).all()


@pytest.mark.long
def test_the_median_threshold_gives_the_published_binary_table(tmp_path):
    data = shared("data/wind/speed.csv")
    flags = ["--graph", data.with_name("edges.csv"), "--method", "linear-diagonal"]
    printed(
        "fit",
        data.with_name("windy.csv"),
        *flags,
        "--predictions",
        "false",
        "--out",
        tmp_path / "binary",
    )
    assert "median" in command("run", "--data", data, *flags, "--out", tmp_path / "cut").stdout
    assert_same_estimates(tmp_path / "binary", tmp_path / "cut")


@pytest.mark.parametrize(
    ("storage", "model", "method"),
    [("sqlite3", "ising", "linear-opt"), ("mcap", "gaussian", "admm")],
)
@pytest.mark.thinned
def test_a_recorded_simulation_replays_to_the_same_estimates(tmp_path, storage, model, method):
    rosbag2 = pytest.importorskip("rosbags.rosbag2", reason="rosbags is not installed")
    bag, first = tmp_path / "bag", tmp_path / "first"
    flags = ["--graph", "grid:2x2", "--model", model, "--method", method]
    command("run", *flags, "--samples", 1200, "--record", bag, "--storage", storage, "--out", first)
    with rosbag2.Reader(bag) as reader:
        assert reader.message_count == 4 * 1200
        assert deserialize_message(bytes(next(reader.messages())[2]), msg.Reading).sensor[0] == "s"
    flags += ["--expect", first / "estimates.csv", "--out", tmp_path / "again"]
    assert "within 1e-06" in command("run", "--data", bag, *flags).stdout
    assert "within 1e-06" in printed("fit", bag, *flags)
    failure = printed("fit", bag, *flags, "--samples", 600, "--tolerance", 0.001, code=1)
    assert "s0|s1: expected" in failure
    assert "record to a new folder" in printed("run", *flags, "--record", bag, code=2)
    assert "inside the data" in printed("fit", bag, *flags, "--out", bag / "results", code=2)


def test_a_live_fleet_is_recorded_and_its_fleet_file_replays_the_bag(graph, domain, tmp_path):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    config, space = tmp_path / "fleet.yaml", graph.namespace
    config.write_text(
        f"model: gaussian\nnetwork: loopback\nrefit_period: 0.2\nnamespace: {space}\n"
        f"sensors: {{a: {space}/raw_a, b: {{topic: {space}/raw_b, offset: 5}}}}\nedges: [[a, b]]\n"
    )
    publishers = [graph.probe.create_publisher(Temperature, f"raw_{x}", 500) for x in "ab"]
    flags = ["--record", tmp_path / "bag", "--out", tmp_path / "live"]
    with started("run", config, *flags, ROS_DOMAIN_ID=domain) as process:
        combined = graph.collect(msg.Combined, f"{space}/a/combined")
        graph.until(lambda: all(p.get_subscription_count() == 2 for p in publishers), 60)
        graph.until(lambda: read_csv(tmp_path / "live/error.csv"))
        for k, row in enumerate(simulate("gaussian", "star:2", 200)[2].tolist()):
            for publisher, value, late in zip(publishers, row, (0, 5), strict=True):
                message = Temperature(temperature=value)
                message.header.stamp.sec, message.header.stamp.nanosec = (
                    100 + k // 10 - late,
                    k % 10 * 10**8,
                )
                publisher.publish(message)
        graph.until(lambda: logged_samples(tmp_path / "live") == 200 and combined)
        graph.spin(2)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0
    expect = ["--expect", tmp_path / "live/estimates.csv", "--out", tmp_path / "replay"]
    printed("fit", tmp_path / "bag", "--config", config, *expect)
