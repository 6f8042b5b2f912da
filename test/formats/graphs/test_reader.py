import networkx as nx
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pl_consensus.errors import InputError
from pl_consensus.formats.graphs.reader import read_graph

PATH = (("a", "b"), ("b", "c"))
GRAPHML = (
    '<graphml><key id="d0" for="node" attr.name="label"/><graph>\n'
    + "".join(f'<node id="n{i}"><data key="d0">{s}</data></node>\n' for i, s in enumerate("abc"))
    + '<edge source="n0" target="n1"/><edge source="n1" target="n2"/></graph></graphml>'
)


@pytest.fixture
def read(tmp_path):
    def read(content, available=None, **options):
        path = tmp_path / "graph.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(str(path), available=available, **options)

    return read


NAMED = {
    "edges": "source,target\na,b\nb,c\n",
    "no header": "a b\nb c\n",
    "other header": "Node 1;Node 2\na;b\nb;c\n",
    "columns reversed": "weight,To,From\n2,b,a\n0.5,c,b\n0,c,a\n",
    "weights without a header": "a,b,0.5\nb,c,2\n",
    "networkx attributes": "a b {}\nb c {'weight': 2}\n",
    "totals": "source,target,weight\na,b,1\nb,c,2\nTotal,,3\n",
    "twice and a loop": "source,target\na,b\nb,a\nb,b\nb,c\n",
    "title and utf-16": "My graph\n\nsource\ttarget\na\tb\nb\tc\n".encode("utf-16"),
    "matrix": ",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n",
    "matrix with a title": "Links\nname,a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n",
    "matrix without a corner": "a b c\na 0 1 0\nb 1 0 1\nc 0 1 0\n",
    "matrix with a header": "a,b,c\n0,1,0\n1,0,1\n0,1,0\n",
    "matrix with row names": "a,0,1,0\nb,1,0,1\nc,0,1,0\n",
    "matrix rows shuffled": ",a,b,c\nc,0,1,0\na,0,1,0\nb,1,0,1\n",
    "weighted upper triangle": ";a;b;c\na;1;0,5;0\nb;;1;-2\nc;;;1\n",
    "ragged lower triangle": ",a,b,c\na,0\nb,1,0\nc,0,1,0\n",
    "graphml": "\n".join(nx.generate_graphml(nx.path_graph("abc"))),
}
UNNAMED = {
    "matrix": "0,1,0\n1,0,1\n0,1,0\n",
    "matrix from numpy": "1.0e+00 5.0e-01 0.0e+00\n5.0e-01 1.0e+00 2.0e+00\n0.0e+00 2.0e+00 1\n",
    "blank diagonal": ",1,0\n1,,1\n0,1,\n",
    "unknown header": "here,there\na,b\nb,c\n",
    "graphml labels": GRAPHML,
}


@pytest.mark.parametrize("available", [None, ["time", "c", "b", "a"]])
@pytest.mark.parametrize("form", NAMED)
def test_usual_forms_give_the_same_network(read, form, available):
    network, _ = read(NAMED[form], available)
    assert (network.sensors, network.terms) == (("a", "b", "c"), PATH)


@pytest.mark.parametrize("form", UNNAMED)
def test_the_data_names_what_the_file_does_not(read, form):
    assert read(UNNAMED[form], ["a", "b", "c"])[0].terms == PATH


def test_order_isolated_sensors_and_larger_terms(read):
    network, warnings = read("source,target,target2\nz\nb,a\na|c|'-d\nb,c,e\n")
    assert network.sensors == ("z", "b", "a", "c", "-d", "e")
    assert network.terms == (("b", "a"), ("a", "c", "-d"), ("b", "c", "e"))
    assert warnings == []


def test_what_is_dropped_is_reported(read):
    assert "line 4: dropped 1 self-loop" in read(NAMED["twice and a loop"])[1][0]
    assert "'B' and 'b' are taken as two" in read("source,target\na,b\nB,c\n")[1][0]
    assert "not symmetric" in read(",a,b,c\na,0,1,0\nb,0,0,0\nc,0,1,0\n")[1][0]


def test_numbered_sensors(read):
    edges = (("1", "2"), ("2", "3"))
    assert read("1,2\n2,3\n", ["1", "2", "3"])[0].terms == edges
    assert read(",1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0\n")[0].terms == edges
    assert read("0,1\n1,2\n2,3\n")[0].terms == (("0", "1"), *edges)


def test_graphml_in_its_declared_encoding_with_a_hyperedge(read):
    nodes = "".join(f'<node id="{name}"/>' for name in "жщя")
    ends = "".join(f'<endpoint node="{name}"/>' for name in "жщя")
    document = (
        '<?xml version="1.0" encoding="windows-1251"?>'
        f"<graphml><graph>{nodes}<hyperedge>{ends}</hyperedge></graph></graphml>"
    )
    assert read(document.encode("cp1251"))[0].terms == (tuple("жщя"),)


@pytest.mark.parametrize(
    ("content", "available", "message"),
    [
        ("", None, "is empty"),
        ("source,target\n", None, "no sensors"),
        ("source,target\nhall,bath\nhall,kichen\n", ["hall", "bath", "kitchen"], "3: .*'kitchen'"),
        ("source,target\n,b\n", None, "line 2: the source is empty"),
        ("source,target\na,b,c\n", None, r"a\|b\|c"),
        ("source,target\na|b|a\n", None, "names a sensor twice"),
        ("a,b,c\nb,c,d\n", None, "line 1: cannot tell"),
        ("1,2\n2,3\n", None, "adjacency matrix or an edge list"),
        ("0,1,0,1\n1,0,1,0\n", None, "must be square"),
        (UNNAMED["matrix"], ["a", "b"], "3 sensors without names, but the data has 2"),
        (",a,b,c\na,0,1,0\nb,1,0,x\nc,0,1,0\n", None, "line 3, column 'c'"),
        (",a,b,c\na,0,1,0\nb,0,1\nc,0\n", None, "line 3: 2 entries"),
        (",a,b,c\na,0,1,0\nb,1,0,1\nd,0,1,0\n", None, "row 'd' has no column"),
        ('<!DOCTYPE graphml [<!ENTITY a "b">]>' + GRAPHML, None, "DTD"),
        (GRAPHML[:-5], None, "line 5: the XML is broken"),
        (GRAPHML.replace('target="n2"', 'target="n9"'), None, "no node has the id 'n9'"),
        (GRAPHML, ["a", "b"], "line 4: the data has no column 'c'"),
        (NAMED["matrix"] + "Total,1,2,1\n", None, "line 5: row 'Total' has no column"),
        ("a -> b\nb\nc\n", None, "no row joins two sensors"),
        ("<gexf/>", None, "not <graphml>"),
        ("graph G {\na -- b\n}", None, "DOT"),
        ("".join(f"hub,s{i}\n" for i in range(129)), None, "over 128 neighbours"),
        ("".join(f"s{i},s{i + 1}\n" for i in range(2001)), None, "line 2000: .* over 2000"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_faults_and_ambiguities_are_named(read, content, available, message):
    with pytest.raises(InputError, match=message):
        read(content, available)


def test_generators_keep_or_take_names():
    assert read_graph("star:3", available=["s2", "x", "s1", "s0"])[0].sensors == ("s0", "s1", "s2")
    assert read_graph("grid:1x3", available=["a", "b", "c"])[0].terms == PATH
    assert len(read_graph("complete", available=list("abcd"))[0].terms) == 6


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        ("star:3", {"available": ["a", "b"]}, "3 sensors, but the data has 2"),
        ("complete", {}, "give data"),
        ("complete", {"available": [f"s{i}" for i in range(130)]}, "over the limit"),
        ("ring:4", {}, "a generator like star:10"),
        ("star:3", {"nearest": 2}, "--nearest needs a table of positions"),
    ],
)
def test_specs_that_cannot_be_met(spec, options, message):
    with pytest.raises(InputError, match=message):
        read_graph(spec, **options)


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.lists(st.lists(st.sampled_from([*"abxy0012|", "", "source", "to"]), max_size=4), max_size=5),
    st.sampled_from([None, ["a", "b"]]),
    st.sampled_from([None, 1]),
)
def test_any_rows_are_read_or_refused_by_name(read, rows, available, nearest):
    try:
        network, _ = read("\n".join(map(",".join, rows)), available, nearest=nearest)
    except InputError as error:
        assert "graph.csv" in str(error)
    else:
        assert network.sensors
        assert available is None or set(network.sensors) <= set(available)
