import json
import signal

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import numpy as np
import psutil
from support.cases import long
from support.commands import (
    assert_same_estimates,
    column,
    command,
    estimates,
    logged_samples,
    printed,
    started,
    wait_for,
)
from support.data import ROOT, read_csv, shared, simulate, write_table

from pl_consensus.consensus.options import ONE_STEP


@pytest.mark.parametrize(
    ("method", "processes"),
    [
        ("linear-opt", 3),
        long("admm", 12),
        *(long(method, 1) for method in ONE_STEP if method != "linear-opt"),
    ],
)
@pytest.mark.long
def test_the_fleet_and_fit_match_the_reference_on_the_wind_records(tmp_path, method, processes):
    data = shared("data/wind/windy.csv")
    flags = [
        "--graph",
        data.with_name("edges.csv"),
        "--model",
        "ising",
        "--penalty",
        0,
        "--method",
        method,
    ]
    command("run", "--data", data, *flags, "--processes", processes, "--out", tmp_path / "run")
    printed("fit", data, *flags, "--out", tmp_path / "fit")
    assert_same_estimates(tmp_path / "run", tmp_path / "fit")
    found = estimates(tmp_path / "run")
    assert set(column(found, "samples")) == {6574}
    for row in read_csv(shared("reference/windy_estimates.csv")):
        expected = float(row["joint-mple" if method == "admm" else method])
        assert float(found[row["kind"], row["sensors"]]["estimate"]) == pytest.approx(
            expected, abs=2e-6
        )


@pytest.mark.parametrize("processes", [1, 2])
@pytest.mark.thinned
def test_a_fleet_without_services_loses_no_estimate_model_or_event(tmp_path, processes):
    network, _, rows = simulate("gaussian", "grid:2x2", 1200)
    rows[1000:1100, 0] += 8 * rows[:, 0].std()
    data = write_table(tmp_path / "t.csv", network.sensors, rows)
    flags = ["--graph", "grid:2x2", "--model", "gaussian", "--no-drop-outliers"]
    lean = ["--services", "false", "--processes", processes]
    command("run", "--data", data, *flags, *lean, "--out", tmp_path / "run")
    printed("fit", data, *flags, "--out", tmp_path / "fit")
    assert_same_estimates(tmp_path / "run", tmp_path / "fit", 1e-5)
    assert [event["sensor"] for event in read_csv(tmp_path / "run/events.csv")] == ["s0"]
    model = json.loads((tmp_path / "run/model/model.json").read_text())
    assert all(model["sensors"][name]["context"] for name in network.sensors)


@pytest.mark.long
def test_nodes_that_replay_a_husky_run_raise_the_events_that_fit_does(tmp_path):
    learning = sorted(shared("data/husky/learn").iterdir())
    printed("init", *learning, "--out", tmp_path / "fleet.yaml")
    printed("fit", *learning, "--config", tmp_path / "fleet.yaml", "--out", tmp_path / "learnt")
    data = shared("data/husky/faulty/slip_snow_05")
    frozen = ["--start-from", tmp_path / "learnt", "--no-learn"]
    command("run", "--data", data, *frozen, "--out", tmp_path / "run")
    printed("fit", data, *frozen, "--out", tmp_path / "fit")
    columns = ["sensor", "fault", "first_row", "last_row", "could_be"]
    on_nodes, in_fit = (
        [[event[name] for name in columns] for event in read_csv(tmp_path / each / "events.csv")]
        for each in ("run", "fit")
    )
    assert {"offset", "unusual"} <= {event[1] for event in in_fit}
    assert on_nodes == in_fit


def test_the_rate_of_a_tables_replay_is_in_periods_however_far_apart_its_times_are(tmp_path):
    rows = np.c_[1.7e9 + 3600 * np.arange(40), simulate("gaussian", "star:2", 40)[2]]
    data = write_table(tmp_path / "t.csv", ["time", "a", "b"], rows)
    with started("run", "--data", data, "--rate", 10, "--out", tmp_path / "out") as process:
        assert process.wait(60) == 0
    assert logged_samples(tmp_path / "out") == 40


def test_a_simulation_logs_its_error_against_the_truth(tmp_path):
    done = command(
        "run", ROOT / "config/house.yaml", "--period", 0.001, "--rate", 1, "--out", tmp_path
    )
    truth = {(r["kind"], r["sensors"]): r for r in read_csv(tmp_path / "truth.csv")}
    log = read_csv(tmp_path / "error.csv")
    error = ((column(estimates(tmp_path)) - column(truth)) ** 2).sum()
    assert float(log[-1]["error"]) == pytest.approx(error)
    assert error < 0.02
    assert int(log[-1]["bytes"]) > int(log[-1]["reading_bytes"]) > 6 * 5000 * 16
    assert "samples 5000" in done.stdout


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.thinned
def test_a_signal_leaves_results_and_no_process(tmp_path, number):
    flags = ["--graph", "star:4", "--rate", 10, "--processes", 2, "--out", tmp_path]
    with started("run", *flags) as process:
        wait_for(lambda: logged_samples(tmp_path) > 50)
        children = psutil.Process(process.pid).children(recursive=True)
        assert len(children) == 3
        addresses = {c.laddr.ip for child in children for c in child.net_connections("inet")}
        assert addresses == {"127.0.0.1"}
        process.send_signal(number)
        output, _ = process.communicate(timeout=60)
    wait_for(
        lambda: not any(c.is_running() and c.status() != psutil.STATUS_ZOMBIE for c in children), 10
    )
    assert "Traceback" not in output
    assert len(estimates(tmp_path)) == 7
    assert json.loads((tmp_path / "summary.json").read_text())["outcome"] == "interrupted"


@pytest.mark.long
def test_two_fleets_in_one_domain_do_not_hear_each_other(tmp_path, domain):
    flags = ["run", "--graph", "star:4", "--samples", 300, "--rate", 10, "--method", "max-diagonal"]
    with (
        started(*flags, "--seed", 1, "--out", tmp_path / "a", ROS_DOMAIN_ID=domain) as first,
        started(*flags, "--seed", 2, "--out", tmp_path / "b", ROS_DOMAIN_ID=domain) as second,
    ):
        assert (first.wait(90), second.wait(90)) == (0, 0)
    command(*flags, "--seed", 1, "--rate", 0, "--out", tmp_path / "alone")
    assert_same_estimates(tmp_path / "a", tmp_path / "alone")


@pytest.mark.long
def test_the_run_ends_and_marks_what_is_stale_when_a_process_is_killed(tmp_path):
    flags = ["--graph", "grid:1x6", "--samples", 5000, "--rate", 50, "--peer-timeout", 2]
    with started("run", *flags, "--processes", 3, "--out", tmp_path) as process:
        # The log counts the furthest sensor. The slowest is at most 1,024 rows behind it.
        wait_for(lambda: logged_samples(tmp_path) > 2000)
        children = psutil.Process(process.pid).children()
        next(child for child in children if "sensors_0" in child.cmdline()[-1]).kill()
        output, _ = process.communicate(timeout=90)
    assert process.returncode == 0
    assert "the process of 's0', 's1' ended" in output
    for (_, sensors), row in estimates(tmp_path).items():
        assert row["status"] == ("stale" if {"s0", "s1"} & set(sensors.split("|")) else "ok")
        assert row["estimate"]
    assert estimates(tmp_path)["field", "s5"]["samples"] == "5000"


@pytest.mark.long
def test_links_that_discovery_does_not_find_are_named(tmp_path):
    remap = ["--ros-args", "-r", "sensor:input:=elsewhere"]
    done = command(
        "run", "--graph", "grid:1x3", "--startup-timeout", 3, "--out", tmp_path, *remap, code=1
    )
    assert "discovery did not finish: " in done.stderr
    assert "s2 does not hear its input" in done.stderr


@pytest.mark.long
def test_a_second_run_resumes_from_checkpoints_unless_the_data_differ(tmp_path):
    flags = ["run", "--graph", "star:3", "--method", "linear-opt"]
    kept = [*flags, "--checkpoint-dir", tmp_path / "kept", "--out", tmp_path / "resumed"]
    command(*flags, "--samples", 2000, "--out", tmp_path / "whole")
    command(*kept, "--samples", 1200)
    assert "resumed 1200 samples" in command(*kept, "--samples", 2000).stderr
    assert_same_estimates(tmp_path / "whole", tmp_path / "resumed")
    assert (
        "kept as s0.npz.rejected-1: its input is"
        in command(*kept, "--seed", 1, "--samples", 9).stderr
    )
