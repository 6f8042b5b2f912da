"""A simulated arm, whose currents follow gravity, friction and acceleration."""

import numpy as np
import pandas as pd


def arm(seed, seconds=40, period=0.04, joints=2):
    """One run, indexed by time. All the joints start and stop together, each on its own path."""
    rng = np.random.default_rng(seed)
    time = np.arange(round(seconds / period)) * period
    progress = np.cumsum(np.sin(np.pi * time / 20).clip(-0.5, 0.5) ** 2 * 4) * period
    columns = {}
    for joint in range(1, joints + 1):
        frequencies = rng.uniform(0.3, 1.6, (6, 1))
        position = 0.5 * np.sin(frequencies * progress + rng.uniform(0, 7, (6, 1))).sum(axis=0)
        velocity = np.gradient(position, period)
        acceleration = np.gradient(velocity, period)
        current = np.sin(position) + np.tanh(40 * velocity) + 0.3 * acceleration
        noise = rng.normal(size=(3, len(time)))
        columns[f"pos{joint}"] = position + 1e-4 * noise[0]
        columns[f"vel{joint}"] = velocity + 3e-3 * noise[1]
        columns[f"cur{joint}"] = current + 0.05 * noise[2]
    return pd.DataFrame(columns, pd.Index(time.round(6), name="time"))


def runs_and_groups(runs):
    """Several runs as one table, and each row's label."""
    groups = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
    return pd.concat(runs, ignore_index=True), groups
