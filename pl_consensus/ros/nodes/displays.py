"""The monitor's topics for RViz, Foxglove and PlotJuggler."""

from __future__ import annotations

import array
import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Float64, Float64MultiArray
from visualization_msgs.msg import Marker, MarkerArray

from pl_consensus.estimation.results import Estimate
from pl_consensus.io.results.folder import LogRow
from pl_consensus.model.family import Family
from pl_consensus.model.network import Network
from pl_consensus.report.layout import links, positions
from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode

_FRAME = "map"
_MOST_LABELS = 200
_LEVELS = ((0.2, 0.7, 0.4), (0.9, 0.6, 0.0), (0.8, 0.0, 0.0))
_TOGETHER, _OPPOSED = (0.2, 0.55, 0.9), (0.85, 0.35, 0.0)


def _colour(rgb: tuple[float, float, float], alpha: float = 1.0) -> Any:
    return ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=alpha)


def _marker(space: str, kind: int, size: float, index: int = 0) -> Any:
    scale = Vector3(
        # RViz takes it for the width of a space in a text.
        x=size / 2 if kind == Marker.TEXT_VIEW_FACING else size,
        y=size * (kind == Marker.SPHERE_LIST),
        z=size * (kind != Marker.LINE_LIST),
    )
    marker = Marker(ns=space, id=index, type=kind, scale=scale, color=_colour((1.0, 1.0, 1.0)))
    marker.header.frame_id = _FRAME
    return marker


class Displays:
    """The network is laid out only once somebody is looking."""

    def __init__(self, node: FleetNode, family: type[Family], network: Network) -> None:
        self._family, self._network = family, network
        self._markers = node.publisher(topics.MARKERS)
        self._estimates = node.publisher(topics.PLOT_ESTIMATES)
        self._plots = {
            topic.name.rpartition("/")[2]: node.publisher(topic) for topic in topics.PLOTS
        }

    @cached_property
    def _points(self) -> dict[str, Any]:
        where = positions(self._network)
        middle = sum(where.values()) / len(where)
        return {
            name: Point(x=float((p - middle)[0]), y=float((p - middle)[1]))
            for name, p in where.items()
        }

    def show(self, row: LogRow, estimates: Sequence[Estimate], levels: Mapping[str, int]) -> None:
        """Publish the fleet's state."""
        for name, publisher in self._plots.items():
            if not math.isnan(value := float(getattr(row, name))):
                publisher.publish(Float64(data=value))
        self._estimates.publish(
            Float64MultiArray(data=array.array("d", (e.value for e in estimates)))
        )
        if self._markers.get_subscription_count():
            self._markers.publish(MarkerArray(markers=self._draw(estimates, levels)))

    def _draw(self, estimates: Sequence[Estimate], levels: Mapping[str, int]) -> list[Any]:
        spheres, lines = (
            _marker("sensors", Marker.SPHERE_LIST, 0.25),
            _marker("links", Marker.LINE_LIST, 0.06),
        )
        for name, point in self._points.items():
            spheres.points.append(point)
            spheres.colors.append(_colour(_LEVELS[min(levels.get(name, 2), 2)]))
        known = [link for link in links(self._family, estimates) if math.isfinite(link.strength)]
        strongest = max((abs(link.strength) for link in known), default=0.0) or 1.0
        for link in known:
            alpha = 0.15 + 0.85 * abs(link.strength) / strongest
            for pair in itertools.combinations(link.estimate.parameter.sensors, 2):
                lines.points.extend(self._points[name] for name in pair)
                lines.colors.extend(
                    [_colour(_TOGETHER if link.strength > 0 else _OPPOSED, alpha)] * 2
                )
        markers = [spheres, lines] if known else [spheres]
        for index, (name, point) in enumerate(
            self._points.items() if len(self._points) <= _MOST_LABELS else ()
        ):
            label = _marker("names", Marker.TEXT_VIEW_FACING, 0.2, index)
            label.text, label.pose.position = name, Point(x=point.x, y=point.y + 0.25, z=0.2)
            markers.append(label)
        return markers
