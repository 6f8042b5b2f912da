"""The flags of every command."""

from __future__ import annotations

import argparse
from collections.abc import Iterable

from pl_consensus import __version__
from pl_consensus.formats.settings.config import Config
from pl_consensus.signals.declaration import settings_of

_DATA = "Tables or bags, or a folder of them."


def _add_settings(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    for name in names:
        setting = settings_of(Config)[name]
        flag, text = f"--{name.replace('_', '-')}", setting.description
        if isinstance(setting.default, bool):
            action = argparse.BooleanOptionalAction
            parser.add_argument(flag, action=action, default=argparse.SUPPRESS, help=text)
            continue
        text += f" One of {', '.join(setting.choices)}." * bool(setting.choices)
        text += f" Default: {setting.default}." * bool(setting.default)
        repeat = "append" if isinstance(setting.default, tuple) or name == "data" else "store"
        parser.add_argument(flag, action=repeat, default=argparse.SUPPRESS, help=text, metavar="X")


def build_parser() -> argparse.ArgumentParser:
    """The whole command line."""
    parser = argparse.ArgumentParser(
        prog="pl-consensus",
        description="Sensors learn how their readings depend on each other, with no centre.",
    )
    parser.add_argument("--version", action="version", version=f"pl-consensus {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        # An abbreviation that works today would break when a later release adds a flag.
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    demo = command("demo", "Try it on simulated sensors.")
    demo.add_argument(
        "name",
        nargs="?",
        default="greenhouse",
        choices=("greenhouse", "drives", "robot"),
        help="greenhouse, the default: a fleet catches a fault and fills a gap. "
        "drives: record bags of a wheeled robot. robot: publish that robot's topics live.",
    )
    demo.add_argument(
        "--out", metavar="DIR", help="Default: results/faults for greenhouse, and demo for drives."
    )

    init = command("init", "Draft a fleet file from bags or tables.")
    init.add_argument("data", nargs="+", help=_DATA)
    init.add_argument(
        "--out", dest="file", default="fleet.yaml", metavar="FILE", help="Default: fleet.yaml."
    )
    for flag, text in (("--topics", "Take only"), ("--exclude", "Leave out")):
        init.add_argument(
            flag,
            action="extend",
            nargs="+",
            metavar="PATTERN",
            help=f"{text} these topics or columns, like /imu or '*_raw'.",
        )
    init.add_argument(
        "--model", default=argparse.SUPPRESS, metavar="X", help="Default: by the data."
    )
    _add_settings(init, ("period", "encoding", "decimal", "date_order", "missing"))

    run = command("run", "Start a fleet of ROS 2 nodes on simulated, recorded or live readings.")
    run.add_argument("config", nargs="?", metavar="CONFIG", help="A fleet file.")
    _add_settings(run, settings_of(Config, "run"))

    watch = command("watch", "Watch one robot's live topics with a learnt model, in one node.")
    watch.add_argument("start_from", metavar="MODEL", help="The results folder that fit wrote.")
    watch.add_argument("--config", metavar="CONFIG", help="A fleet file. Default: the model's.")
    _add_settings(
        watch, ("repair", "sensitivity", "out", "namespace", "network", "max_delay", "missing")
    )
    watch.add_argument(
        "--input-namespace", default="", metavar="NS", help="Where the whole robot is."
    )
    for each in (run, watch):
        each.add_argument(
            "--ros-args", nargs=argparse.REMAINDER, help="The rest goes to each node."
        )

    fit = command("fit", "Compute a fleet's estimates in one process, without ROS.")
    fit.add_argument("data", nargs="*", default=argparse.SUPPRESS, help=_DATA)
    fit.add_argument("--config", metavar="CONFIG", help="A fleet file.")
    _add_settings(fit, settings_of(Config, "fit"))
    fit.add_argument("--fail-on-alarm", action="store_true", help="Exit 1 if there is any event.")
    for each in (run, fit):
        each.add_argument(
            "--expect", metavar="CSV", help="Exit 1 unless the estimates match these."
        )
        each.add_argument("--tolerance", type=float, help="For --expect, absolute. Default: 1e-6.")

    status = command(
        "status", "Show running sensors. Outside a terminal, exit 1 unless all are well."
    )
    status.add_argument("--once", action="store_true", help="Show them once, also in a terminal.")
    status.add_argument(
        "--namespace", default=argparse.SUPPRESS, metavar="NS", help="Only the fleets within it."
    )
    status.add_argument(
        "--network",
        default=argparse.SUPPRESS,
        metavar="X",
        help="loopback, for a fleet that is on it.",
    )

    efficiency = command("efficiency", "Print each method's exact tr(V) / tr(V_mle) on a model.")
    efficiency.add_argument("model", metavar="MODEL.csv", help="Columns kind, sensors, estimate.")
    efficiency.add_argument("--known-fields", action="store_true", help="Estimate couplings alone.")

    experiment = command("experiment", "Redraw the paper's figures, as PNG and CSV.")
    experiment.add_argument(
        "names", nargs="*", metavar="NAME", help="Like fig2 or fig2b. Default: all."
    )
    experiment.add_argument("--quick", action="store_true", help="A few models, in under a minute.")
    experiment.add_argument("--out", default="figures", metavar="DIR", help="Default: figures.")

    report = command("report", "Rebuild report.html from a results folder.")
    report.add_argument("folder", metavar="DIR", help="The folder that run or fit wrote.")

    policy = command("policy", "Print an sros2 policy that lets each sensor reach its neighbours.")
    policy.add_argument("config", metavar="CONFIG", help="A fleet file.")
    for each, text in ((run, "Run only these sensors,"), (policy, "Add an enclave for these,")):
        each.add_argument(
            "--sensor", action="append", metavar="A,B", help=f"{text} in one process."
        )
        each.add_argument(
            "--input-namespace",
            default="",
            metavar="NS",
            help="Where their relative topics are. Without --sensor: where the whole robot is.",
        )
    return parser
