import pytest
from support.cases import long

from pl_consensus.errors import InputError
from pl_consensus.formats.settings.fleet_file import load_config


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **overrides):
        (tmp_path / "fleet.yaml").write_bytes(text.encode(encoding))
        return load_config(str(tmp_path / "fleet.yaml"), overrides)

    return load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_names_and_numbers_stay_as_typed(load, encoding):
    config = load("penalty: 1e-3\r\nsamples: 1e4\r\nedges: [[on, 007], [café, 1.50]]\r\n", encoding)
    assert (config.penalty, config.samples) == (0.001, 10_000)
    assert config.edges == (("on", "007"), ("café", "1.50"))
    assert any("read as Windows-1252" in note for note in config.notes) == (encoding == "cp1252")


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
        long("a: " + "[" * 5000, "fleet.yaml"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(load, text, message):
    with pytest.raises(InputError, match=message) as caught:
        load(text)
    assert "fleet.yaml" in str(caught.value)
