"""Inputs on which release 0.2.0 raised wrong alarms, or none."""

import pytest
from support.commands import printed
from support.data import read_csv, shared

MODEL = ["--model", "dynamic", "--graph", "complete"]


def judged(folder, learning, data, *flags):
    printed("fit", learning, "--out", folder / "learnt", *flags)
    frozen = ["--start-from", folder / "learnt", "--no-learn"]
    printed("fit", data, "--out", folder / "judged", *frozen)
    return read_csv(folder / "judged/events.csv")


@pytest.mark.parametrize("name", ["turn_late", "rest_late"])
def test_a_late_manoeuvre_is_believed(tmp_path, name):
    data = shared(f"cases/late-manoeuvre/{name}.csv")
    printed("init", data, "--out", tmp_path / "fleet.yaml")
    assert judged(tmp_path, data, data, "--config", tmp_path / "fleet.yaml") == []
    assert read_csv(tmp_path / "learnt/events.csv") == []


@pytest.mark.parametrize(
    ("name", "first", "last"), [("frozen", 301, 501), ("zeros", 301, 401), ("fahrenheit", 1, 600)]
)
def test_a_network_that_fails_whole_is_one_unusual_event(tmp_path, name, first, last):
    case = shared("cases/all-frozen")
    (event,) = judged(tmp_path, case / "learn.csv", case / f"{name}.csv", *MODEL)
    assert event["fault"] == "unusual"
    assert first <= int(event["first_row"]) <= first + 20
    assert last - 2 <= int(event["last_row"]) <= last + 40


def test_a_vane_that_starts_on_another_turn_is_sound(tmp_path):
    case = shared("cases/wrap-other-turn")
    flags = ["--config", case / "fleet.yaml", *MODEL]
    assert judged(tmp_path, case / "learn.csv", case / "starts_340.csv", *flags) == []
