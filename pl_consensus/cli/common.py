"""What several commands do alike."""

from __future__ import annotations

import argparse
import importlib.util

from pl_consensus.errors import InputError
from pl_consensus.fleet.carrying import with_saved_settings
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.ros.startup.isolation import check_middleware
from pl_consensus.signals.declaration import settings_of


def config_of(arguments: argparse.Namespace) -> Config:
    """The fleet file with the flags laid over it."""
    given = {name: value for name, value in vars(arguments).items() if name in settings_of(Config)}
    return with_saved_settings(load_config(arguments.config, given))


def require_ros(command: str) -> None:
    """Refuse a command that needs ROS 2, where there is none."""
    if not all(map(importlib.util.find_spec, ("rclpy", "pl_consensus.msg"))):
        raise InputError(
            f"{command} needs ROS 2, which pip provides only on Linux x86_64 with Python 3.10 to "
            "3.13: build the package with colcon, or use pl-consensus fit"
        )
    check_middleware()
