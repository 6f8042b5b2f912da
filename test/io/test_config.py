import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.data import ROOT

from pl_consensus.errors import InputError
from pl_consensus.io.config import dump_config, load_config
from pl_consensus.io.fleet import describe
from pl_consensus.io.names import token


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **overrides):
        (tmp_path / "fleet.yaml").write_bytes(text.encode(encoding))
        return load_config(str(tmp_path / "fleet.yaml"), overrides)

    return load


@pytest.mark.parametrize(
    "path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda path: path.name
)
def test_each_example_describes_a_fleet_and_survives_being_written_out(path, load):
    fleet = describe(load_config(str(path), {"out": "/results"}))
    assert fleet.network.terms
    again = load(dump_config(fleet.config))
    assert replace(again, origin="", given=None) == replace(fleet.config, origin="", given=None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_names_and_numbers_stay_as_typed(load, encoding):
    config = load("penalty: 1e-3\r\nsamples: 1e4\r\nedges: [[on, 007], [café, 1.50]]\r\n", encoding)
    assert (config.penalty, config.samples) == (0.001, 10_000)
    assert config.edges == (("on", "007"), ("café", "1.50"))


def test_paths_start_from_the_file_and_flags_win(load, tmp_path):
    config = load("data: a.csv\nedges: [[a, b]]\nmethod: admm", method="linear-opt", graph="star:3")
    assert (config.data, config.method) == (str(tmp_path / "a.csv"), "linear-opt")
    assert (config.graph, config.edges) == ("star:3", None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("graph: star:3\nmetod: admm", "line 2: there is no setting 'metod'.*'method'"),
        ("method: average", "line 1: method must be one of linear-uniform"),
        ("\npenalty: -1", "line 2: penalty must be from 0"),
        ("samples: 10,000", "line 1: samples must be a number"),
        ("samples: 2.5", "whole number"),
        ("seed: [1, 2]", "single value"),
        ("seed: 1\nseed: 2", "line 2: 'seed' is already given on line 1"),
        ("sensors:\n\ta: /x", "line 2: a tab"),
        ("sensors: [a, b]\nedges:\n- [a, b]\n- [a, c]", "line 4: 'c' is not under sensors"),
        ("edges:\n- [a, a]", "line 2: .*different sensors"),
        ("sensors:\n  a: {topik: /x}", "line 2: a sensor has no setting 'topik'"),
        ("sensors:\n  a: {topic: /x; rm}", "line 2: topic must be a ROS topic"),
        ("graph: star:3\nedges: [[a, b]]", "not both"),
        ("version: 2\nnovelty: 1", "line 1: this release reads fleet files of version 1"),
        ("- a", "name: value"),
        ("# nothing", "empty"),
        ("a: " + "[" * 5000, "fleet.yaml"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(load, text, message):
    with pytest.raises(InputError, match=message) as caught:
        load(text)
    assert "fleet.yaml" in str(caught.value)


@given(st.lists(st.text(min_size=1, max_size=60), min_size=2, max_size=2, unique=True))
def test_any_name_gives_a_ros_name_of_its_own(names):
    first, second = map(token, names)
    assert re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", first)
    assert first != second
    assert token(first) != first or first == names[0]


def test_ros_names_do_not_change_between_releases():
    assert [token(name) for name in ("RPT", "living room", "22016001")] == [
        "RPT",
        "living_room_4c1666c3",
        "s22016001_a3130a7a",
    ]
