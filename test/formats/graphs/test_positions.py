from pathlib import Path

import pytest

from pl_consensus.errors import InputError
from pl_consensus.formats.graphs.positions import parse_angle
from pl_consensus.formats.graphs.reader import read_graph
from pl_consensus.formats.tables.file import TableFile
from pl_consensus.formats.text.rows import DEFAULT_OPTIONS

DATA = Path(__file__).parents[4] / "shared" / "data"
LINE = "sensor,x,y\na,0,0\nb,1,0\nc,3.5,0\n"
real = pytest.mark.skipif(not DATA.is_dir(), reason="the shared real data is absent")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "positions.csv"
        path.write_text(content, encoding="utf-8")
        return read_graph(str(path), **options)

    return read


@pytest.mark.parametrize("available", [None, ["a", "b", "c"]])
@pytest.mark.parametrize(
    "content",
    [
        LINE,
        "Lab\n\nY (m);X (m);Name\n0;0;a\n0;1;b\n0;3,5;c\n",
        "a 0 0\nb 1 0\nc 3.5 0\n",
        "id,x,y,z\na,0,0,0\nb,0,0,1\nc,0,0,3.5\n",
        "name,lat,lon\na,0,179.5\nb,0,-179.5\nc,0,177°W\n",
    ],
)
def test_nearest_is_symmetrised(read, content, available):
    assert read(content, nearest=1, available=available)[0].terms == (("a", "b"), ("b", "c"))


def test_sensors_without_data_go_before_neighbours_are_chosen(read):
    network, warnings = read(LINE, nearest=1, available=["a", "c"])
    assert network.terms == (("a", "c"),)
    assert "no data: 'b'" in warnings[0]


def test_the_radius_is_inclusive_and_lone_sensors_are_reported(read):
    network, warnings = read("id,x,y\na,0.1,0\nb,0.4,0\nc,9,0\n", radius=0.3)
    assert (network.sensors, network.terms) == (("a", "b", "c"), (("a", "b"),))
    assert "of 'c'" in warnings[0]


def test_the_radius_is_in_kilometres_along_the_globe(read):
    quarter = "id,latitude,longitude\na,0,0\nb,90,0\n"
    assert [len(read(quarter, radius=km)[0].terms) for km in (10_007, 10_008)] == [0, 1]


def test_sensors_in_one_place_tie_with_a_warning(read):
    network, warnings = read("id,x,y\na,0,0\nb,0,0\nc,0,0\nd,0,0\n", nearest=1)
    assert all(network.neighbourhood(name).neighbours for name in "abcd")
    assert "tie" in warnings[0]


@pytest.mark.parametrize(
    "cell", ["3°15'36W", "3d15'36.0\"W", "W 3 15 36", "-3:15:36", "3°15,6\u2032 w", "3.26W"]
)
def test_angles(cell):
    assert parse_angle(cell, "EW") == pytest.approx(-3.26)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (LINE, {}, "add --nearest K or --radius R"),
        ("a 0 0\nb 1 0\nc 3.5 0\n", {}, "add --nearest K or --radius R"),
        ("source,target\na,b\n", {"radius": 1}, "leave --radius out"),
        (LINE, {"nearest": 1, "radius": 1}, "not both"),
        (LINE, {"nearest": 0}, "from 1 to"),
        (LINE, {"radius": float("nan")}, "above 0"),
        (LINE, {"nearest": 1, "available": ["A", "B"]}, "did you mean 'A'"),
        (LINE + "a,5,5\n", {"nearest": 1}, "line 5: 'a' is also on line 2"),
        (LINE + "d,,5\n", {"nearest": 1}, "line 5, column 'x': no coordinate"),
        ("id,lat,lon\na,91,0\n", {"nearest": 1}, "past ±90"),
        ("id,lat,lon\na,3°W,48°N\n", {"nearest": 1}, "column 'lat': .* not an angle"),
        ("id,lat,lon\na,3°75'N,0\n", {"nearest": 1}, "over 59 minutes"),
        ("x,y\n" + "0,0\n" * 130, {"radius": 1}, "over the limit of 128"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_faults_are_named(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@real
@pytest.mark.parametrize(
    ("folder", "table", "positions"),
    [("intel", "temperature.csv", "positions.csv"), ("wind", "speed.csv", "stations.csv")],
)
def test_three_nearest_give_the_published_edges(folder, table, positions):
    available = TableFile(DATA / folder / table, DEFAULT_OPTIONS).header.names
    built, _ = read_graph(str(DATA / folder / positions), available=available, nearest=3)
    listed, _ = read_graph(str(DATA / folder / "edges.csv"), available=available)
    assert set(map(frozenset, built.terms)) == set(map(frozenset, listed.terms))


@real
def test_a_station_table_that_only_partly_matches_the_data():
    available = TableFile(DATA / "molene" / "temperature_K.csv", DEFAULT_OPTIONS).header.names
    spec = str(DATA / "molene" / "weather_stations.csv")
    network, warnings = read_graph(spec, available=available, nearest=3)
    assert len(network.sensors) == 46
    assert "left out 3" in warnings[0]
