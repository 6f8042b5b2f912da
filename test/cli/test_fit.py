import itertools
import json
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from support.commands import assert_same_estimates, column, estimates, printed
from support.data import read_csv, shared, simulate, write_table

from pl_consensus.cli.main import main


def fit(data, out, *flags):
    return main(["fit", str(data), "--out", str(out), *map(str, flags)])


def test_switches_that_are_never_on_together_are_finite_and_marked(tmp_path):
    data = shared("data/kasteren/switches.csv")
    assert fit(data, tmp_path, "--graph", "complete", "--predictions", "false") == 0
    table, found = read_csv(data), estimates(tmp_path)
    on = {
        name: {i for i, row in enumerate(table) if row[name] == "1"} for name in list(table[0])[1:]
    }
    never = [f"{a}|{b}" for a, b in itertools.combinations(on, 2) if not on[a] & on[b]]
    assert len(never) == 18
    assert {found["coupling", pair]["status"] for pair in never} == {"separated"}
    # No switch changes 300 times in the 40,005 rows, so no interval is to be trusted.
    statuses = Counter(row["status"] for row in found.values())
    assert statuses == {"separated": 31, "few-samples": 74}
    assert np.abs(column(found)).max() < 10


def test_a_column_of_times_is_no_sensor_and_dates_each_prediction(tmp_path):
    data = shared("data/kasteren/switches.csv")
    assert fit(data, tmp_path, "--method", "max-diagonal", "--samples", 100) == 0
    table = read_csv(data)[:100]
    switches = list(table[0])[1:]
    expected = [(row["time"].replace(" ", "T"), name) for row in table for name in switches]
    lines = read_csv(tmp_path / "predictions.csv")
    assert [(line["time"], line["sensor"]) for line in lines] == expected


@pytest.mark.parametrize("coding", [("0", "1"), ("false", "TRUE"), ("off", "On")])
def test_every_binary_coding_gives_the_same_estimates(tmp_path, coding):
    network, _, rows = simulate("ising", "star:4", 300)
    for name, table in (("signs", rows), ("words", np.where(rows > 0, coding[1], coding[0]))):
        data = write_table(tmp_path / f"{name}.csv", network.sensors, table)
        assert fit(data, tmp_path / name, "--graph", "star:4") == 0
    assert_same_estimates(tmp_path / "signs", tmp_path / "words", 0)


@pytest.mark.parametrize(
    ("table", "graph", "message"),
    [
        ("a,b\n1,0\n0,x\n1,1\n0,0\n", "source,target\na,b\n", "data.csv, line 3, column 'b'"),
        (
            "a,b\n1,0\n0,2\n1,1\n",
            "source,target\na,b\n",
            "data.csv, line 3, sensor 'b': 2 does not fit",
        ),
        ("a,b\n1,0\n", "source,target\na,c\n", "graph.csv, line 2: the data has no column 'c'"),
        ("a,b\nNA,NA\n", "source,target\na,b\n", "no readings"),
        ("", "source,target\na,b\n", "data.csv"),
    ],
)
def test_a_mistake_gets_its_file_place_and_cause(tmp_path, capsys, table, graph, message):
    (tmp_path / "data.csv").write_text(table)
    (tmp_path / "graph.csv").write_text(graph)
    assert fit(tmp_path / "data.csv", tmp_path / "out", "--graph", tmp_path / "graph.csv") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_fit_loads_no_ros(tmp_path):
    network, _, rows = simulate("ising", "star:3", 50)
    data = write_table(tmp_path / "data.csv", network.sensors, rows)
    script = (
        "import sys; from pl_consensus.cli.main import main; "
        f"main(['fit', {str(data)!r}, '--out', {str(tmp_path)!r}]); "
        "print(sys.modules.get('rclpy'), sys.modules.get('pl_consensus.msg'))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.endswith("None None\n")


def test_a_saved_model_judges_a_new_recording(tmp_path):
    network, _, rows = simulate("gaussian", "grid:2x3", 2300, sigma_pair=2.0)
    flags = ["--graph", "grid:2x3", "--model", "gaussian"]
    assert (
        fit(
            write_table(tmp_path / "old.csv", network.sensors, rows[:2000]),
            tmp_path / "old",
            *flags,
        )
        == 0
    )
    new = rows[2000:].copy()
    new[100:, 1] += 3
    new[5, 0] = np.nan
    flags += ["--start-from", tmp_path / "old/estimates.csv"]
    data = write_table(tmp_path / "new.csv", network.sensors, new)
    assert fit(data, tmp_path / "new", *flags) == 0
    lines = read_csv(tmp_path / "new/predictions.csv")
    assert {line["sensor"] for line in lines if line["suspect"] == "1"} == {"s1"}
    assert (lines[30]["row"], lines[30]["reading"], lines[30]["surprise"]) == ("6", "", "")
    assert abs(float(lines[30]["predicted"]) - rows[2005, 0]) < 4 * float(lines[30]["spread"])
    assert {row["status"] for row in estimates(tmp_path / "new").values()} == {"saved"}
    assert fit(data, tmp_path / "old", *flags) == 2
    assert fit(data, tmp_path / "new", *flags, "--model", "ising") == 2


def test_a_result_that_is_no_distribution_says_so(tmp_path):
    data = shared("data/intel/temperature.csv")
    flags = ["--graph", data.with_name("edges.csv"), "--model", "gaussian", "--out", tmp_path]
    flags += ["--predictions", "false", "--samples", 600]
    assert "not a valid distribution" in printed("fit", data, *flags, "--method", "max-diagonal")
    assert json.loads((tmp_path / "summary.json").read_text())["valid_distribution"] is False
    assert "not a valid" not in printed("fit", data, *flags, "--method", "mle")
