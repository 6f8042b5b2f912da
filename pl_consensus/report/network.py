"""Pictures of the model: the network, and its strongest links with their intervals."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from html import escape

import numpy as np

from pl_consensus.model.family import Array
from pl_consensus.model.network import Network
from pl_consensus.model.status import Status
from pl_consensus.report.layout import Link, positions
from pl_consensus.report.markup import Mark, lanes

_LEVEL_COLOURS = ("#2f3b47", "#e69f00", "#c00000")
_BLUE = "#0060a8"
_ORANGE = "#d55e00"
# In pixels: the picture's width, the most for a unit of the layout, and the room for the names.
_WIDTH = 960
_MOST_UNIT = 130
_MARGIN = 40
# A larger network names only its sensors with a problem.
_MOST_NAMES = 110
_LONGEST_NAME = 32
_MOST_INTERVALS = 30


def network_picture(network: Network, links: Sequence[Link], levels: Mapping[str, int]) -> str:
    """SVG, with the sensors coloured by health, and the links by sign and as thick as strong."""
    where = positions(network)
    points = np.array(list(where.values()))
    wide, tall = np.ptp(points, axis=0)
    unit = min(_MOST_UNIT, _WIDTH / (wide + 1.5))
    origin = np.array([(_WIDTH - wide * unit) / 2, _MARGIN]) - points.min(axis=0) * unit
    pixels = {name: origin + point * unit for name, point in where.items()}
    font = int(np.clip(unit / 7, 10, 15))
    shapes = [*_lines(links, pixels, thickest=unit / 16), *_dots(pixels, levels, unit / 18, font)]
    box = f"0 0 {_WIDTH} {tall * unit + 2 * _MARGIN:.0f}"
    picture = f'<svg class="network" viewBox="{box}" font-size="{font}">' + "\n".join(shapes)
    return f'<div class="wide">{picture}</svg></div>'


def _lines(links: Sequence[Link], pixels: Mapping[str, Array], thickest: float) -> Iterator[str]:
    strengths = np.nan_to_num([link.strength for link in links])
    # One huge strength, as of a separated pair, must not thin all the others.
    full = np.quantile(np.abs(strengths), 0.95) if len(links) else 0
    for link, strength in zip(links, strengths.tolist(), strict=True):
        share = min(abs(strength) / full, 1) if full else 0
        colour = _ORANGE if strength < 0 else _BLUE
        look = f'stroke="{colour}" stroke-width="{1 + share * thickest:.1f}"'
        look += f' opacity="{0.25 + 0.65 * share:.2f}"'
        if link.estimate.status is not Status.OK:
            look += ' stroke-dasharray="4"'
        for ends in itertools.combinations(link.estimate.parameter.sensors, 2):
            route = " ".join(f"{pixel:.0f}" for name in ends for pixel in pixels[name])
            yield f'<path d="M{route}" {look}/>'


def _dots(
    pixels: Mapping[str, Array], levels: Mapping[str, int], radius: float, font: int
) -> Iterator[str]:
    names: list[str] = []
    for name, (x, y) in pixels.items():
        level = levels.get(name, 0)
        size = max(radius, 5 if level else 2)
        circle = f'cx="{x:.0f}" cy="{y:.0f}" r="{size:.1f}" fill="{_LEVEL_COLOURS[level]}"'
        yield f"<circle {circle}><title>{escape(name)}</title></circle>"
        if len(pixels) <= _MOST_NAMES or (level and len(names) < _MOST_NAMES):
            short = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
            names.append(f'<text x="{x:.0f}" y="{y - size - font / 3:.0f}">{escape(short)}</text>')
    yield from names


def interval_picture(links: Sequence[Link]) -> str:
    """A lane for each of the strongest links, whose strengths must be finite."""
    strongest = sorted(links, key=lambda link: -abs(link.strength))[:_MOST_INTERVALS]
    strongest.sort(key=lambda link: -link.strength)
    # A wide interval may leave its lane, so that it does not flatten all the others.
    room = 0.3 * max(abs(link.strength) for link in strongest) + 1e-9
    low = min(0, strongest[-1].strength - room)
    high = max(0, strongest[0].strength + room)

    def mark(style: str, begin: float, end: float) -> Mark:
        return Mark(style, (begin - low) / (high - low), (end - low) / (high - low))

    def marks(link: Link) -> Iterator[Mark]:
        sign = "negative" if link.strength < 0 else "positive"
        yield mark("zero", 0, 0)
        if math.isfinite(link.margin):
            yield mark(f"{sign} margin", link.strength - link.margin, link.strength + link.margin)
        yield mark(sign, link.strength, link.strength)

    named = ((" | ".join(link.estimate.parameter.sensors), marks(link)) for link in strongest)
    return lanes(named, f"{low:.2g}", f"{high:.2g}")
