"""GraphML: nodes, edges and hyperedges. A DTD is refused, so no entity is ever expanded."""

from __future__ import annotations

from dataclasses import dataclass, field
from xml.parsers import expat

from pl_consensus.formats.graphs.file import GraphFile
from pl_consensus.model.network import Network
from pl_consensus.signals.cells import clean_name, did_you_mean

_LABELS = ("name", "label", "sensor", "nodelabel")


@dataclass
class _Node:
    line: int
    labels: dict[str, str] = field(default_factory=dict)


class _Document:
    """The nodes and terms of a document, gathered as expat reports its elements."""

    def __init__(self, graph: GraphFile, text: str) -> None:
        self.nodes: dict[str, _Node] = {}
        self.terms: list[tuple[int, list[str]]] = []
        self._graph = graph
        self._keys: dict[str, str] = {}
        self._open: list[tuple[_Node | None, str | None]] = []
        self._graphs = 0
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartDoctypeDeclHandler = self._refuse_dtd
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = lambda _: self._open.pop()
        self._parser.CharacterDataHandler = self._text
        self._blank_lines = text[: text.index("<")].count("\n")
        try:
            self._parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            raise graph.error(
                error.lineno + self._blank_lines,
                f"the XML is broken ({expat.ErrorString(error.code)}): export the graph again",
            ) from None

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._blank_lines

    def _refuse_dtd(self, *_: object) -> None:
        raise self._graph.error(self._line, "a DTD and its entities are not read: remove <!DOCTYPE")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]

        def required(attribute: str) -> str:
            if attribute not in attributes:
                raise self._graph.error(self._line, f"<{tag}> has no {attribute}: add one")
            return clean_name(attributes[attribute])

        node, label = self._open[-1] if self._open else (None, None)
        if not self._open and tag != "graphml":
            raise self._graph.error(self._line, f"<{tag}> is not <graphml>: export as GraphML")
        if tag == "graph" and len(self._open) == 1:
            self._graphs += 1
            if self._graphs > 1:
                raise self._graph.error(self._line, "a second graph starts: keep one in the file")
        elif tag == "key":
            self._keys[required("id")] = attributes.get("attr.name", attributes["id"]).lower()
        elif tag == "node":
            if required("id") in self.nodes:
                raise self._graph.error(self._line, f"node {required('id')!r} is declared twice")
            node = self.nodes[required("id")] = _Node(self._line)
        elif tag == "edge":
            node = None
            self.terms.append((self._line, [required("source"), required("target")]))
        elif tag == "hyperedge":
            node = None
            self.terms.append((self._line, []))
        elif tag == "endpoint" and self.terms:
            self.terms[-1][1].append(required("node"))
        elif tag == "data":
            label = self._keys.get(required("key"), required("key").lower())
        elif tag == "NodeLabel":
            label = "nodelabel"
        self._open.append((node, label))

    def _text(self, text: str) -> None:
        node, label = self._open[-1]
        if node is not None and label is not None and label in _LABELS:
            node.labels[label] = node.labels.get(label, "") + text


def read_graphml(graph: GraphFile, text: str) -> Network:
    """The network of a GraphML document, whatever the direction of its edges."""
    document = _Document(graph, text)
    names = _names(graph, document.nodes)
    for key, node in document.nodes.items():
        graph.add_sensor(names[key], node.line)
    terms, loops = [], []
    for line, ends in document.terms:
        for end in ends:
            if end not in names:
                raise graph.error(line, f"no node has the id {end!r}: {did_you_mean(end, names)}")
        if len(set(ends)) < 2:
            loops.append(line)
        else:
            terms.append([names[end] for end in dict.fromkeys(ends)])
    if loops:
        graph.warn(loops[0], f"dropped {len(loops)} self-loop(s)")
    return graph.network(terms)


def _names(graph: GraphFile, nodes: dict[str, _Node]) -> dict[str, str]:
    """A name for each id: the id itself, unless an attribute matches the data better."""
    choices = [{key: key for key in nodes}] + [
        {key: clean_name(node.labels.get(label, "")) or key for key, node in nodes.items()}
        for label in _LABELS
    ]
    names = max(choices, key=lambda choice: len(graph.known.intersection(choice.values())))
    seen = set()
    for key, name in names.items():
        if name in seen:
            raise graph.error(nodes[key].line, f"two nodes are named {name!r}: rename one")
        seen.add(name)
    return names
