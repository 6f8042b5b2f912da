import json
import shutil
from collections import Counter
from html.parser import HTMLParser

import numpy as np
import pytest
from support.commands import command, estimates, printed
from support.data import read_csv, simulate, write_table

from pl_consensus.cli.main import main
from pl_consensus.formats.results.estimates import read_estimates

NAMES = ["<b>x</b>", "=1+1", "$a^$ & </svg><script>", "温度 é"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = Counter(), set(), []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags[tag] += 1
        self.links |= {value for name, value in attrs if name.endswith(("href", "src"))}

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.parametrize("verb", ["fit", "run"])
def test_names_stay_text_in_a_page_that_needs_nothing_else(tmp_path, verb):
    if verb == "run":
        pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    data = write_table(tmp_path / "data.csv", NAMES, simulate("gaussian", "star:4", 400)[2])
    out = tmp_path / "out"
    if verb == "run":
        command("run", "--data", data, "--model", "gaussian", "--out", out)
    else:
        printed("fit", data, "--model", "gaussian", "--out", out)
    page = Page(out / "report.html")
    assert "b" not in page.tags
    assert page.tags["script"] == 1
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert all(page.texts.count(name) >= 3 for name in NAMES)
    assert ("Traffic" in page.texts) == (verb == "run")
    assert [e.parameter.sensors[0] for e in read_estimates(out / "estimates.csv")[:4]] == NAMES
    for file in out.glob("*.csv"):
        assert not any(cell.startswith("=") for row in read_csv(file) for cell in row.values())
    before = (out / "report.html").read_bytes()
    (out / "report.html").unlink()
    printed("report", out)
    assert (out / "report.html").read_bytes() == before


@pytest.mark.parametrize("graph", ["star:1", "star:2", "euclidean:200"])
@pytest.mark.thinned
def test_small_and_large_fleets_with_a_dead_sensor(tmp_path, graph):
    network, _, rows = simulate("ising", graph, 50)
    rows[:, 1:2] = np.nan
    data = write_table(tmp_path / "data.csv", network.sensors, rows)
    assert (
        main(
            ["fit", str(data), "--graph", graph, "--method", "max-diagonal", "--out", str(tmp_path)]
        )
        == 0
    )
    texts = Page(tmp_path / "report.html").texts
    assert ("no input: the data hold no reading of it" in texts) == (graph != "star:1")
    assert texts.count("coupling") >= len(estimates(tmp_path)) - len(network.sensors)


def test_results_of_version_1_still_open_and_damage_is_named(tmp_path, request, capsys):
    folder = shutil.copytree(request.path.with_name("results_v1"), tmp_path / "results")
    assert main(["report", str(folder)]) == 0
    assert {"Ising model of 3 sensors", "Traffic", "Working normally"} <= set(
        Page(folder / "report.html").texts
    )
    summary = json.loads((folder / "summary.json").read_text())
    for change, cause in (({"version": 2}, "of version 1"), ({"sensors": {"s0": 1}}, "damaged")):
        (folder / "summary.json").write_text(json.dumps(summary | change))
        assert main(["report", str(folder)]) == 2
        assert cause in capsys.readouterr().err
    assert main(["report", str(tmp_path / "nowhere")]) == 2
