"""Pseudo-likelihood consensus for sensor networks. `__all__` is the public Python interface."""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pl_consensus.errors import InputError
    from pl_consensus.estimator import Consensus
    from pl_consensus.fleet.watching import load_watchdog
    from pl_consensus.model.estimates import Estimate
    from pl_consensus.model.family import Evaluation, Family, Forecast, Loss
    from pl_consensus.model.network import Neighbourhood, Parameter
    from pl_consensus.model.status import Status
    from pl_consensus.watchdog.events import Event
    from pl_consensus.watchdog.verdicts import Verdicts
    from pl_consensus.watchdog.watchdog import Watchdog

# From the repository's root this folder hides the installed package, which holds the generated
# messages. Searching both lets `pl_consensus.msg` be found all the same.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.3.0"
__all__ = [
    "Consensus",
    "Estimate",
    "Evaluation",
    "Event",
    "Family",
    "Forecast",
    "InputError",
    "Loss",
    "Neighbourhood",
    "Parameter",
    "Status",
    "Verdicts",
    "Watchdog",
    "load_watchdog",
]
_HOMES = (
    "errors",
    "model.status",
    "model.network",
    "model.family",
    "model.estimates",
    "watchdog.events",
    "watchdog.watchdog",
    "fleet.watching",
    "estimator",
)


def __getattr__(name: str) -> Any:
    """Import on first use, so that a node that wants only the messages does not load SciPy."""
    for home in _HOMES if name in __all__ else ():
        module = importlib.import_module(f"{__name__}.{home}")
        if hasattr(module, name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
