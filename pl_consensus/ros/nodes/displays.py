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

from pl_consensus.formats.results.folder import LogRow
from pl_consensus.model.estimates import Estimate
from pl_consensus.model.family import Family
from pl_consensus.model.network import Network
from pl_consensus.report.layout import links, positions
from pl_consensus.ros import topics
from pl_consensus.ros.nodes.base import FleetNode
from pl_consensus.watchdog.live.health import ERROR, OK, WARN

# The fixed frame that RViz starts with.
_FRAME = "map"
# Past this many sensors, a round figure, their names would hide the network.
_MOST_LABELS = 200

# Colours, sizes and opacities are a matter of taste. Colours are red, green and blue from 0 to 1.
_WHITE = (1.0, 1.0, 1.0)
_COLOUR_OF_LEVEL = {OK: (0.2, 0.7, 0.4), WARN: (0.9, 0.6, 0.0), ERROR: (0.8, 0.0, 0.0)}
_COLOUR_OF_POSITIVE_LINK = (0.2, 0.55, 0.9)
_COLOUR_OF_NEGATIVE_LINK = (0.85, 0.35, 0.0)
# The opacity of a link of no strength. The strongest has 1.
_LEAST_ALPHA = 0.15
# Sizes are in RViz's metres.
_SPHERE_DIAMETER = 0.25
_LINE_WIDTH = 0.06
_TEXT_HEIGHT = 0.2


def _colour(rgb: tuple[float, float, float], alpha: float = 1.0) -> Any:
    red, green, blue = rgb
    return ColorRGBA(r=red, g=green, b=blue, a=alpha)


def _marker(namespace: str, marker_type: int, scale: Any) -> Any:
    marker = Marker(ns=namespace, type=marker_type, scale=scale, color=_colour(_WHITE))
    marker.header.frame_id = _FRAME
    return marker


class Displays:
    """The network is laid out only once somebody is looking."""

    def __init__(self, node: FleetNode, family: type[Family], network: Network) -> None:
        self._family = family
        self._network = network
        self._markers_publisher = node.publisher(topics.MARKERS)
        self._estimates_publisher = node.publisher(topics.PLOT_ESTIMATES)
        #: By the field of `LogRow` that each plots, which is the last part of its topic.
        self._plot_publishers = {}
        for topic in topics.PLOTS:
            field = topic.name.rpartition("/")[2]
            self._plot_publishers[field] = node.publisher(topic)

    def show(self, row: LogRow, estimates: Sequence[Estimate], levels: Mapping[str, int]) -> None:
        """Publish the fleet's state."""
        for field, publisher in self._plot_publishers.items():
            value = float(getattr(row, field))
            if not math.isnan(value):
                publisher.publish(Float64(data=value))
        values = array.array("d", (estimate.value for estimate in estimates))
        self._estimates_publisher.publish(Float64MultiArray(data=values))
        if self._markers_publisher.get_subscription_count():
            markers = [self._spheres(levels), *self._lines(estimates), *self._labels()]
            self._markers_publisher.publish(MarkerArray(markers=markers))

    @cached_property
    def _points(self) -> dict[str, Any]:
        """Where each sensor is drawn, with the network's centre at the origin."""
        layout = positions(self._network)
        centre = sum(layout.values()) / len(layout)
        points = {}
        for name, position in layout.items():
            offset = position - centre
            points[name] = Point(x=float(offset[0]), y=float(offset[1]))
        return points

    def _spheres(self, levels: Mapping[str, int]) -> Any:
        """The sensors, coloured by their health."""
        scale = Vector3(x=_SPHERE_DIAMETER, y=_SPHERE_DIAMETER, z=_SPHERE_DIAMETER)
        spheres = _marker("sensors", Marker.SPHERE_LIST, scale)
        for name, point in self._points.items():
            level = min(levels.get(name, ERROR), ERROR)
            spheres.points.append(point)
            spheres.colors.append(_colour(_COLOUR_OF_LEVEL[level]))
        return spheres

    def _lines(self, estimates: Sequence[Estimate]) -> list[Any]:
        """One marker with the links, the stronger the more opaque. None while no link is known."""
        known = [link for link in links(self._family, estimates) if math.isfinite(link.strength)]
        if not known:
            return []
        strongest = max(abs(link.strength) for link in known) or 1.0
        lines = _marker("links", Marker.LINE_LIST, Vector3(x=_LINE_WIDTH))
        for link in known:
            rgb = _COLOUR_OF_POSITIVE_LINK if link.strength > 0 else _COLOUR_OF_NEGATIVE_LINK
            alpha = _LEAST_ALPHA + (1 - _LEAST_ALPHA) * abs(link.strength) / strongest
            colour = _colour(rgb, alpha)
            for start, end in itertools.combinations(link.estimate.parameter.sensors, 2):
                lines.points.extend([self._points[start], self._points[end]])
                lines.colors.extend([colour, colour])
        return [lines]

    def _labels(self) -> list[Any]:
        """A marker with each sensor's name, just clear of its sphere."""
        if len(self._points) > _MOST_LABELS:
            return []
        labels = []
        for index, (name, point) in enumerate(self._points.items()):
            # RViz takes x for the width of a space in a text.
            scale = Vector3(x=_TEXT_HEIGHT / 2, z=_TEXT_HEIGHT)
            label = _marker("names", Marker.TEXT_VIEW_FACING, scale)
            label.id = index
            label.text = name
            label.pose.position = Point(x=point.x, y=point.y + _SPHERE_DIAMETER, z=_TEXT_HEIGHT)
            labels.append(label)
        return labels
