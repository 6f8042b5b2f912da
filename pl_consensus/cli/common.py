"""What `run` and `fit` do alike."""

from __future__ import annotations

import argparse

from pl_consensus.fleet.carrying import with_saved_settings
from pl_consensus.settings.config import Config
from pl_consensus.settings.declaration import settings_of
from pl_consensus.settings.fleet_file import load_config


def config_of(arguments: argparse.Namespace) -> Config:
    """The fleet file with the flags laid over it."""
    given = {name: value for name, value in vars(arguments).items() if name in settings_of(Config)}
    return with_saved_settings(load_config(arguments.config, given))
