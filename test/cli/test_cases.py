"""The inputs of `../shared/cases`, with their right values."""

import pytest
from support.commands import estimates
from support.data import shared

from pl_consensus.cli.main import main

FLAGS = ["--model", "gaussian", "--graph", "complete", "--penalty", "0"]


def fit(monkeypatch, out, words):
    if ".csv" not in words:
        pytest.importorskip("rosbags", reason="rosbags is not installed")
    monkeypatch.chdir(shared("cases"))
    return main(["fit", *words.split(), *FLAGS, "--out", str(out)])


@pytest.mark.parametrize(
    ("words", "edge", "samples", "said"),
    [
        ("missing-ignored-on-bag/bag --missing -127", -2.2421, 392, ""),
        ("missing-list/t.csv --missing=-127,85,7", -2.5162, 58, "nothing in the data matches '7'"),
        ("first-row-word/t.csv --missing unavailable", -2.4009, 59, ""),
        ("shared-topic/sonars", -224.3960, 400, ""),
        ("long-table/long.csv", -2.4367, 60, ""),
        ("counter-columns/t.csv", -2.4367, 60, ""),
        ("clock-step/forward", -2.2440, 400, "step by +2 s at"),
        ("clock-step/blip", -2.2440, 400, "step by -5 s at"),
        ("idl-include/with.mcap", -2.2440, 400, ""),
        ("mcap-json-channel/bag.mcap", -2.2440, 400, "left aside"),
        ("topic-without-slash/bag", -2.2440, 400, ""),
        ("topic-without-slash/bag --config topic-without-slash/fleet.yaml", -2.2440, 400, ""),
    ],
)
def test_the_edge_is_right(tmp_path, monkeypatch, capsys, words, edge, samples, said):
    assert fit(monkeypatch, tmp_path, words) == 0
    (found,) = (row for (_, sensors), row in estimates(tmp_path).items() if "|" in sensors)
    assert (float(found["estimate"]), int(found["samples"])) == (
        pytest.approx(edge, abs=1e-4),
        samples,
    )
    assert said in capsys.readouterr().out


def test_joints_of_a_shared_topic(tmp_path, monkeypatch, capsys):
    assert fit(monkeypatch, tmp_path, "shared-topic/joints --config shared-topic/fleet.yaml") == 2
    assert "'shoulder' in one message" in capsys.readouterr().err
    text = shared("cases/shared-topic/fleet.yaml").read_text()
    (tmp_path / "f.yaml").write_text(text.replace("[0]", "[shoulder]").replace("[1]", "[elbow]"))
    assert fit(monkeypatch, tmp_path, f"shared-topic/joints --config {tmp_path}/f.yaml") == 0
    found = [
        float(estimates(tmp_path)[key]["estimate"])
        for key in (("mean", "shoulder"), ("precision", "shoulder|elbow"))
    ]
    assert found == pytest.approx([20.0617, -2.2440], abs=1e-4)


def test_newest_first(tmp_path, monkeypatch):
    for name in ("newest", "oldest", "epoch"):
        assert fit(monkeypatch, tmp_path / name, f"newest-first/{name}.csv --half-life 10") == 0
    assert estimates(tmp_path / "newest") == estimates(tmp_path / "oldest")
    assert [name for kind, name in estimates(tmp_path / "epoch") if kind == "mean"] == ["a", "b"]


@pytest.mark.parametrize(
    "name", ["mean-from-overlap/t", *(f"constant-mean/{n}" for n in ("three", "seven", "pair"))]
)
def test_a_mean_is_right_or_not_ok(tmp_path, monkeypatch, name):
    assert fit(monkeypatch, tmp_path, f"{name}.csv") == 0
    mean = estimates(tmp_path)["mean", "a"]
    assert (
        mean["status"] in ("few-samples", "constant") or round(float(mean["estimate"]), 2) == 15.13
    )
