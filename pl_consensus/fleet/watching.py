"""A fleet's `Watchdog`, and that of a results folder."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from types import MappingProxyType

from pl_consensus.compat.surprise import SurpriseRule
from pl_consensus.errors import InputError
from pl_consensus.fleet.description import Fleet, describe
from pl_consensus.fleet.table_fit import network_watchdog
from pl_consensus.formats.arrays import readings_of
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.model.estimates import Estimate
from pl_consensus.signals.coding import RowPreparer
from pl_consensus.watchdog.baseline import Baseline
from pl_consensus.watchdog.coverage import Coverage, coverage_of
from pl_consensus.watchdog.prediction.local_model import Context, local_models
from pl_consensus.watchdog.watchdog import Watchdog


def fleet_watchdog(
    fleet: Fleet,
    baselines: Mapping[str, Baseline],
    estimates: Iterable[Estimate] = (),
    contexts: Mapping[str, Context] = MappingProxyType({}),
) -> Watchdog:
    """It predicts by the saved model, and where that cannot, by these estimates and contexts."""
    family = fleet.config.family
    network = fleet.network
    ranges = {} if family.binary else fleet.coding.ranges  # A switch has a range of its own.
    watchdog = network_watchdog(family, network, fleet.config.options(), baselines, ranges)
    saved = local_models(family, network, fleet.saved.estimates.values(), fleet.saved.contexts)
    watchdog.use_models([saved, local_models(family, network, estimates, contexts)])
    return watchdog


def coverages(
    config: Config, baselines: Mapping[str, Baseline], rule: SurpriseRule
) -> list[Coverage]:
    """How each sensor of a fleet is watched: the lines of `sensors.csv`."""
    return coverage_of(
        config.sensors,
        baselines,
        commands=config.options().commands,
        sensitivity=config.sensitivity,
        binary=config.family.binary,
        fixed_threshold=rule.decides,
    )


def require_thresholds(fleet: Fleet) -> None:
    """Refuse a saved model by which nothing could be judged."""
    if not fleet.saved.baselines:
        raise InputError(
            f"{fleet.config.start_from}: this model has no thresholds for alarms: learn it with "
            "pl-consensus fit from more readings, or again if it is of release 0.1.0"
        )


def frozen_watchdog(fleet: Fleet) -> Watchdog:
    """That of a fleet's saved model alone. It is given rows as they were measured."""
    require_thresholds(fleet)
    config = fleet.config
    watchdog = fleet_watchdog(fleet, fleet.saved.baselines)
    read = partial(readings_of, sensors=watchdog.sensors)
    watchdog.preparer = RowPreparer(config.family, config.sensors, fleet.saved.mean_of, read)
    return watchdog


def load_watchdog(folder: str | os.PathLike[str], *, sensitivity: float = 1.0) -> Watchdog:
    """The `Watchdog` of the model in a results folder, which `pl-consensus fit` or `run` wrote.

    Args:
        sensitivity: divides the learnt thresholds, so that over 1 alarms are more eager.
    """
    if not Path(folder).is_dir():
        raise InputError(f"{folder}: there is no such results folder")
    config = load_config(None, {"start_from": str(folder), "sensitivity": sensitivity})
    return frozen_watchdog(describe(config, needs_topics=False))
