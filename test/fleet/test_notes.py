"""A fleet file's guessed encoding is a note like the others: printed once, and in the summary."""

import json

import pytest
from support.commands import command, printed

NOTE = "fleet.yaml is not UTF-8 and was read as Windows-1252"


def fleet_file(folder, encoding):
    rows = (f"{row % 7},{row % 5}\n" for row in range(60))
    (folder / "data.csv").write_text("".join(["café,b\n", *rows]), encoding="utf-8")
    text = "model: gaussian\ndata: data.csv\nout: out\nedges: [[café, b]]\n"
    (folder / "fleet.yaml").write_text(text, encoding=encoding)
    return folder / "fleet.yaml"


def times_in_summary(folder):
    summary = json.loads((folder / "out/summary.json").read_text(encoding="utf-8"))
    return sum(NOTE in note for note in summary["notes"])


@pytest.mark.parametrize(("encoding", "times"), [("cp1252", 1), ("utf-8", 0)])
def test_fit_notes_a_guessed_encoding(tmp_path, encoding, times):
    output = printed("fit", tmp_path / "data.csv", "--config", fleet_file(tmp_path, encoding))
    assert times_in_summary(tmp_path) == times
    assert output.count(NOTE) == times


def test_run_notes_a_guessed_encoding(tmp_path):
    pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    done = command("run", fleet_file(tmp_path, "cp1252"))
    assert times_in_summary(tmp_path) == 1
    assert (done.stdout + done.stderr).count(NOTE) == 1
