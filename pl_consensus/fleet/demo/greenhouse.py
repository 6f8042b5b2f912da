"""A greenhouse with six thermometers, of which one goes wrong and one drops out."""

from __future__ import annotations

import numpy as np

from pl_consensus.model.linear import Array

SENSORS = ("door", "bench", "pond", "vent", "roof", "heater")
#: A sensor, and the minutes for which it reads 1.5 degrees too high, or not at all.
FAULT = ("bench", slice(2400, 2550))
OUTAGE = ("roof", slice(2700, 2850))
_MINUTES = 3000


def temperatures() -> Array:
    """The true ones (minutes, sensors): a vent's cycle, shared weather, and draughts of its own."""
    rng = np.random.default_rng(0)
    minutes = np.arange(_MINUTES)
    shocks = rng.normal(size=(1 + len(SENSORS), _MINUTES))
    weather, *draughts = (np.convolve(each, 0.95 ** minutes[:200])[:_MINUTES] for each in shocks)
    shared = 2 * np.sin(2 * np.pi * minutes / 180) + 0.15 * weather
    own = 0.03 * np.array(draughts).T + rng.normal(0, 0.05, (_MINUTES, len(SENSORS)))
    return np.linspace(18, 23, len(SENSORS)) + shared[:, None] + own


def readings_text() -> str:
    """What the sensors report, as a table."""
    rows = temperatures()
    rows[FAULT[1], SENSORS.index(FAULT[0])] += 1.5
    rows[OUTAGE[1], SENSORS.index(OUTAGE[0])] = np.nan
    lines = (",".join("" if np.isnan(value) else f"{value:.2f}" for value in row) for row in rows)
    return "\n".join([",".join(SENSORS), *lines, ""])
