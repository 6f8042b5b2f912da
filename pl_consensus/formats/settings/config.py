"""Every setting of a fleet. The flags, parameters and docs all come from here."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass

from pl_consensus.compat import surprise
from pl_consensus.consensus.options import ADMM_VARIANTS, METHODS, Options
from pl_consensus.errors import InputError
from pl_consensus.formats.text.rows import TableOptions
from pl_consensus.formats.text.times import DATE_ORDERS
from pl_consensus.limits import MAX_DEGREE, MAX_PROCESSES, MAX_WINDOW
from pl_consensus.model.families import FAMILIES, family_named
from pl_consensus.model.family import Family, Values
from pl_consensus.model.network import Term
from pl_consensus.signals.declaration import setting, settings_of
from pl_consensus.signals.settings import ROS_NAME, SensorConfig, checked_threshold

CONFIG_VERSION = 1
_ALL = "sensor fit run"


def _model(text: str) -> str:
    family_named(text.lower())
    return text.lower()


def _namespace(text: str) -> str:
    if not re.fullmatch(rf"/?({ROS_NAME}(/{ROS_NAME})*/?)?", text) or len(text) > 100:
        raise InputError(f"must be a ROS namespace like /lab/floor_1, not {text[:100]!r}")
    return text and "/" + text.strip("/")


@dataclass(frozen=True)
class Config:
    """A fleet file, after flags and launch arguments have been laid over it."""

    model: str = setting(
        "ising", f"The family: {', '.join(FAMILIES)}, or an installed one.", _ALL, check=_model
    )
    method: str = setting(
        Options.method, "How sensors agree. The last four are for fit alone.", _ALL, choices=METHODS
    )
    graph: str = setting(
        "", "A graph file, learn, complete, or a generator like grid:4x4.", "fit run", path=True
    )
    within: str = setting(
        "", "A graph whose edges alone a learnt graph may use.", "fit run", path=True
    )
    nearest: int = setting(
        0, "Join each position to this many nearest.", "fit run", limits=(0, MAX_DEGREE)
    )
    radius: float = setting(
        0.0, "Join positions within this distance (km on a map).", "fit run", limits=(0, 1e30)
    )
    data: str = setting(
        "",
        "A table or a bag, or for fit a list of them. Empty: live topics or a simulation.",
        "run",
        path=True,
    )
    samples: int = setting(
        0, "Rows to use. 0: all the data, or 10000 simulated.", "fit run", limits=(0, 1e12)
    )
    seed: int = setting(0, "Seeds random graphs, models and samples.", "fit run", limits=(0, 2**31))
    truth: str = setting("", "A model file to simulate, or to compare with.", "fit run", path=True)
    sigma_pair: float = setting(0.5, "Spread of a random model's couplings.", "run", limits=(0, 10))
    sigma_single: float = setting(0.5, "Spread of its fields or means.", "run", limits=(0, 10))
    known_fields: bool = setting(False, "Ising: take the fields from the truth.", "fit run")
    threshold: str = setting(
        "auto",
        "Ising: a number, or median. auto cuts recordings that are not binary at the median.",
        "fit run",
        check=checked_threshold,
    )
    penalty: float = setting(
        Options.penalty,
        "Strength of the prior. 0 is the paper's estimator.",
        _ALL,
        limits=(0, 1e9),
        live=True,
    )
    half_life: float = setting(
        Options.half_life, "Samples until a reading counts half. 0: never.", _ALL, limits=(0, 1e12)
    )
    window: int = setting(
        Options.window,
        "Latest rows kept for scores and standard errors.",
        _ALL,
        limits=(16, MAX_WINDOW),
    )
    admm_variant: str = setting(
        Options.admm_variant,
        "fast, or the paper's ADMM from its diagonal, uniform or zero start.",
        _ALL,
        choices=ADMM_VARIANTS,
        live=True,
    )
    admm_tolerance: float = setting(
        Options.admm_tolerance,
        "Residual at which ADMM rests, in standard deviations of one sample.",
        _ALL,
        limits=(1e-12, 1),
        live=True,
    )
    admm_rounds: int = setting(
        Options.admm_rounds, "Most ADMM rounds after a refit.", _ALL, limits=(1, 1e9), live=True
    )
    period: float = setting(
        0.0,
        "Seconds in a time slot. 0: a bag's slowest sensor's interval, else 0.1.",
        _ALL,
        limits=(0, 1e7),
    )
    max_delay: float = setting(
        0.2, "Seconds to wait for a reading that is out of order.", _ALL, limits=(0, 3600)
    )
    reset_on_time_jump: bool = setting(
        False,
        "Forget what was learnt when live time jumps back, as a looping bag's does.",
        "sensor run",
    )
    rate: float = setting(
        0.0,
        "Replay speed, where 1 is a row each period. 0: as fast as the fleet can take it.",
        "run",
        limits=(0, 1e9),
    )
    batch_period: float = setting(
        0.2,
        "Seconds between rounds of learning. Over 0.5, for a slow link, readings wait as long.",
        "sensor run",
        limits=(0.01, 60),
    )
    refit_period: float = setting(
        5.0, "Most seconds between a new row and a refit.", "sensor run", limits=(0.01, 1e6)
    )
    peer_timeout: float = setting(
        10.0,
        "Seconds of silence after which a neighbour is gone. Heartbeats come five times as often.",
        "sensor run",
        limits=(0.5, 1e6),
    )
    startup_timeout: float = setting(
        60.0, "Seconds to wait for discovery before naming what is missing.", "run", limits=(1, 1e6)
    )
    processes: int = setting(
        1, "Processes that the sensors share. 0: one each.", "run", limits=(0, MAX_PROCESSES)
    )
    namespace: str = setting("", "The fleet's namespace. Empty: /fleet.", "run", check=_namespace)
    network: str = setting(
        "auto",
        "Where DDS may talk. auto is loopback, unless sensors read live topics.",
        "run",
        choices=("auto", "loopback", "system"),
    )
    services: str = setting(
        "auto",
        "Services, rosout and QoS overrides. auto: up to 128 sensors and 32 processes.",
        "run",
        choices=("auto", "true", "false"),
    )
    start_from: str = setting(
        "",
        "A results folder, or an estimates.csv, to use until new readings outnumber its own.",
        _ALL,
        path=True,
    )
    learn: bool = setting(
        True, "Learn from new readings. false freezes the model.", _ALL, live=True
    )
    drop_outliers: bool = setting(
        Options.drop_outliers, "Both Gaussian families: treat a gross outlier as missing.", _ALL
    )
    skip_suspects: str = setting(
        Options.skip_suspects,
        "Learn nothing from suspect readings. auto: with dynamic alone.",
        _ALL,
        choices=("auto", "true", "false"),
    )
    sensitivity: float = setting(
        Options.sensitivity,
        "Divides the learnt thresholds, so that over 1 alarms are more eager.",
        _ALL,
        limits=(0.001, 10),
        live=True,
    )
    surprise_threshold: float = setting(
        surprise.THRESHOLD,
        "If given, even as 1.7, this lasting surprise replaces the learnt thresholds.",
        _ALL,
        limits=(0, 1e9),
    )
    surprise_memory: int = setting(
        surprise.MEMORY, "Readings that the lasting surprise averages over.", _ALL, limits=(2, 1e9)
    )
    predictions: str = setting(
        "auto",
        "Write predictions.csv and filled.csv. auto: up to a million readings.",
        "fit",
        choices=("auto", "true", "false"),
    )
    repair: tuple[str, ...] = setting(
        (), "Live topics to publish again as TOPIC/clean, with suspect fields replaced.", "run"
    )
    checkpoint_dir: str = setting(
        "", "Each sensor resumes from, and saves to, a file here.", "sensor run", path=True
    )
    checkpoint_period: float = setting(
        60.0, "Seconds between checkpoints.", "sensor run", limits=(0.1, 1e7)
    )
    out: str = setting("results", "The folder for results.", "fit run", path=True)
    record: str = setting("", "Write the readings to this new bag.", "run", path=True)
    storage: str = setting("sqlite3", "The format of that bag.", "run", choices=("sqlite3", "mcap"))
    encoding: str = setting("", "Encoding of tables and graphs. Empty: detect it.", "fit run")
    decimal: str = setting("", "Their decimal mark, . or , Empty: detect it.", "fit run")
    date_order: str = setting(
        "auto",
        "How a table's dates like 01/02/03 are read.",
        "fit run",
        choices=("auto", *DATE_ORDERS),
    )
    missing: tuple[str, ...] = setting((), "More marks for a missing reading, like -999.", _ALL)

    sensors: Mapping[str, SensorConfig] = dataclasses.field(default_factory=dict)
    edges: tuple[Term, ...] | None = None
    #: The paths after the first, where `data` was given as a list.
    more_data: tuple[str, ...] = ()
    #: The file that this came from, for messages, and the settings that the user gave.
    origin: str = ""
    given: frozenset[str] = frozenset()
    #: Remarks on reading that file, which become the fleet's first notes.
    notes: tuple[str, ...] = ()

    @property
    def family(self) -> type[Family]:
        """The class that `model` names."""
        return family_named(self.model)

    def check_family(self) -> None:
        """Refuse a setting that needs a method which the family leaves out."""
        needs = (
            ("half_life", "discount"),
            ("checkpoint_dir", "state"),
            ("checkpoint_dir", "restore"),
        )
        for name, method in needs:
            if getattr(self, name) and getattr(self.family, method) is getattr(Family, method):
                raise InputError(f"{name} needs {method}(), which the {self.model} family lacks")

    def options(self, known: Values | None = None) -> Options:
        """The settings that shape the estimates."""
        names = vars(Options()).keys() & settings_of(Config).keys()
        return Options(
            **{name: getattr(self, name) for name in names},
            known=known or {},
            commands=frozenset(name for name, own in self.sensors.items() if own.command),
            wraps={name: own.turn for name, own in self.sensors.items() if own.turn},
        )

    @property
    def surprise_rule(self) -> surprise.SurpriseRule:
        """`surprise_threshold` counts only if the user gave it."""
        given = "surprise_threshold" in self.given or self.surprise_threshold != surprise.THRESHOLD
        threshold = self.surprise_threshold if given else None
        return surprise.SurpriseRule(threshold, self.surprise_memory)

    def table_options(self) -> TableOptions:
        """The settings for reading tables and graphs."""
        return TableOptions(
            self.encoding or None, self.decimal or None, self.missing, self.date_order
        )

    def sensor(self, name: str) -> SensorConfig:
        """One sensor's settings, which are the defaults if the file does not list it."""
        return self.sensors.get(name, SensorConfig())

    @property
    def all_data(self) -> tuple[str, ...]:
        """Every path that was given as `data`."""
        return (self.data, *self.more_data) if self.data else ()

    @property
    def data_name(self) -> str:
        """The data, for a message."""
        return f"{self.data} and {len(self.more_data)} more" if self.more_data else self.data

    @property
    def live(self) -> bool:
        """Whether the sensors read topics that others publish."""
        return not self.data and any(sensor.topic for sensor in self.sensors.values())

    @property
    def slot_seconds(self) -> float:
        """`period`, with its default for anything but a bag."""
        return self.period or 0.1
