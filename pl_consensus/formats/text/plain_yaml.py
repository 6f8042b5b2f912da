"""YAML whose aliases cannot make a small file endless."""

from __future__ import annotations

import itertools
import math
from typing import Any

import yaml

from pl_consensus.limits import MAX_CONFIG_ENTRIES


def expanded_size(node: yaml.Node, known: dict[int, float]) -> float:
    """The nodes within one, with every alias followed. One that holds itself has no end."""
    if isinstance(node, yaml.ScalarNode):
        return 1
    if id(node) not in known:
        known[id(node)] = math.inf
        parts = node.value if isinstance(node, yaml.SequenceNode) else itertools.chain(*node.value)
        total = 1.0
        for part in parts:
            total += expanded_size(part, known)
        known[id(node)] = total
    return known[id(node)]


def plain_yaml(text: str) -> Any:
    """The document. Raises `ValueError` past the limit."""
    loader = yaml.SafeLoader(text)
    root = loader.get_single_node()
    if root is None:
        return None
    if expanded_size(root, {}) > MAX_CONFIG_ENTRIES:
        raise ValueError("its aliases expand to over the limit")
    return loader.construct_document(root)
