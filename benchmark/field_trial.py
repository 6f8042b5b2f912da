"""Eight sensors on eight hosts over real DDS, with packet loss, a partition, and a kill -9.

The hosts are those of `radio.py`. Each runs a driver and a sensor node. Afterwards the checkpoints
show which rows each sensor learnt from, and the fleet's estimates are compared with the joint
estimate from those rows. `dynamic` learns from parts of rows, so there they are compared with the
joint estimate from the checkpoints' sums, and with the truth. Only `--model ising`, which needs
complete rows, shows that every reading arrived. Exits 1 if the fleet fails.
"""

import argparse
import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from common import print_table  # isort: skip

import numpy as np
from radio import Radio

from pl_consensus.consensus.estimators.local_fit import Learner
from pl_consensus.fleet.description import Fleet, describe
from pl_consensus.fleet.table_fit import agree
from pl_consensus.formats.results.estimates import read_estimates
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.model.family import Array, keyed
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.protocol.setup import Setup
from pl_consensus.ros.startup.plan import plan_robot

RATE, LOSS, CHECKPOINT_PERIOD = 20, 0.3, 5
#: Seconds from the first reading.
PARTITION, HEAL, KILL, RESTART, END, SETTLED = 20, 45, 65, 75, 100, 130
VICTIM, ROWS = "s2", END * RATE
#: The partition parts the grid's two left columns from its two right ones.
LEFT = (0, 1, 4, 5)
CONFIG = Path(__file__).resolve().parents[1] / "config"
PROFILE = (
    {"FASTDDS_DEFAULT_PROFILES_FILE": str(CONFIG / "lossy_network.xml")}
    if int(version("rclpy").split(".")[0]) >= 8
    else {"FASTRTPS_DEFAULT_PROFILES_FILE": str(CONFIG / "lossy_network_fastdds2.xml")}
)


def simulated(model: str) -> tuple[Fleet, Array]:
    fleet = describe(load_config(None, {"graph": "grid:2x4", "samples": ROWS, "model": model}))
    return fleet, np.concatenate(list(fleet.rows()))


def drive(model: str, index: int, first_slot: int) -> None:
    import rclpy

    from pl_consensus.msg import Reading

    rclpy.init()
    publisher = rclpy.create_node(f"driver_{index}").create_publisher(Reading, f"/raw_{index}", 100)
    for slot, value in enumerate(simulated(model)[1][:, index].tolist(), first_slot):
        time.sleep(max(0.0, slot / RATE - time.time()))
        reading = Reading(value=value)
        reading.header.stamp.sec, reading.header.stamp.nanosec = divmod(slot * 10**9 // RATE, 10**9)
        publisher.publish(reading)
    time.sleep(SETTLED)


def run_trial(
    folder: Path, model: str, method: str, radio: Radio, stack: contextlib.ExitStack
) -> tuple[int, float, float]:
    """Returns the first slot, the victim's last checkpoint and its return, in trial seconds."""
    network = simulated(model)[0].network
    sensors = {
        s: {"topic": f"/raw_{i}", "type": "pl_consensus/Reading"}
        for i, s in enumerate(network.sensors)
    }
    settings = {
        "model": model,
        "method": method,
        "period": 1 / RATE,
        "checkpoint_dir": ".",
        "out": ".",
    }
    settings |= {"checkpoint_period": CHECKPOINT_PERIOD, "sensors": sensors, "edges": network.terms}
    file = folder / "fleet.yaml"
    file.write_text(json.dumps(settings))
    environment = os.environ | PROFILE
    log = stack.enter_context((folder / "log").open("w"))

    def start(host: int, *arguments: object) -> subprocess.Popen[bytes]:
        command = ["ip", "netns", "exec", f"h{host}", sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        stack.callback(process.wait)
        stack.callback(process.kill)
        return process

    def start_sensor(name: str) -> subprocess.Popen[bytes]:
        plan = stack.enter_context(plan_robot(load_config(str(file)), [name]))
        return start(
            network.sensors.index(name), "-m", "pl_consensus.ros.host", plan.processes[0].file
        )

    first_slot = int(time.time() + 30) * RATE
    nodes = {name: start_sensor(name) for name in network.sensors}
    monitor_main = "from pl_consensus.ros.host import monitor_main; monitor_main()"
    monitor = start(8, "-c", monitor_main, "--ros-args", "-p", f"config:={file}")
    for index in range(8):
        start(index, __file__, "--model", model, "--drive", index, first_slot)

    def at(seconds: float) -> None:
        time.sleep(max(0.0, first_slot / RATE + seconds - time.time()))

    at(PARTITION)
    radio.cut = {(i, j) for i in range(8) for j in range(8) if (i in LEFT) != (j in LEFT)}
    at(HEAL)
    radio.cut = set()
    at(KILL)
    nodes[VICTIM].kill()
    nodes[VICTIM].wait()
    saved = (np.load(folder / f"{VICTIM}.npz")["span"][1] - first_slot) / RATE
    at(RESTART)
    nodes[VICTIM] = start_sensor(VICTIM)
    while "resumed" not in (folder / "log").read_text() and nodes[VICTIM].poll() is None:
        time.sleep(0.05)
    back = time.time() - first_slot / RATE
    at(SETTLED)
    for process in (monitor, *nodes.values()):
        process.send_signal(signal.SIGINT)
        process.wait(30)
    return first_slot, saved, back


def judge(
    folder: Path, model: str, method: str, first_slot: int, saved: float, back: float
) -> bool:
    fleet, rows = simulated(model)
    names, options = fleet.network.sensors, replace(fleet.config, method=method).options()
    # The outage lasts until the node is up, and its subscription has found the driver beside it.
    outage = (KILL - 1, back + 1)
    learners, lines, unexcused = {}, [], 0
    for name in names:
        hood = fleet.network.neighbourhood(name)
        sensor = Sensor(Setup(hood, model, options), 0)
        sensor.restore(dict(np.load(folder / f"{name}.npz")))
        learner = learners[name] = sensor.learning.learner.current()
        learnt, family = learner.window.rows()[0] - first_slot, fleet.config.family
        if not family.has_memory:
            learners[name] = Learner(family, hood, options)
            learners[name].add(learnt, rows[np.ix_(learnt, list(map(names.index, hood.members)))])
        lost = np.setdiff1d(np.arange(ROWS), learnt) / RATE
        begin = saved if name == VICTIM else outage[0]
        excused = (
            (begin <= lost)
            & (lost <= outage[1])
            & (VICTIM in hood.members[: 1 if family.has_memory else None])
        )
        twice = learner.samples - len(learnt)
        unexcused += np.sum(~excused) + twice
        lines.append([name, len(learnt), np.sum(excused), np.sum(~excused), twice])
    print_table(
        ["sensor", f"rows of {ROWS}", "lost to the kill", "lost otherwise", "counted twice"], lines
    )
    fits = {name: learner.fit() for name, learner in learners.items()}
    central = replace(options, method=method.replace("admm", "joint-mple"))
    expected = agree(fleet.parameters, learners, fits, central)
    found = read_estimates(folder / "estimates.csv")
    gap = max(abs(estimate.value - expected[estimate.parameter].value) for estimate in found)
    statuses = {str(estimate.status) for estimate in found}
    truth = keyed(fleet.truth)
    off = max(abs(e.value - truth[e.parameter.key]) / e.std_error for e in found)
    print(f"\nfurthest from the truth: {off:.1f} standard errors; partition: {HEAL - PARTITION} s")
    print(f"{VICTIM}: checkpoint to {saved:.1f} s, killed at {KILL} s, up at {back:.1f} s")
    print(
        f"largest difference from {central.method} on the same rows: {gap:.1e}; status {statuses}"
    )
    return bool(gap < 1e-4 and off < 4 and not unexcused and statuses <= {"ok", "few-samples"})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method", nargs="?", default="admm")
    parser.add_argument("--model", default="dynamic")
    parser.add_argument("--delay", type=float, default=0.1, help="Seconds, give or take half.")
    parser.add_argument("--drive", type=int, nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.drive:
        drive(given.model, *given.drive)
        return 0
    if not given.inside:
        return subprocess.call(
            ["unshare", "--net", "--mount", sys.executable, __file__, "--inside", *sys.argv[1:]]
        )
    radio = Radio(9, LOSS, given.delay)
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        trial = Path(name), given.model, given.method
        passed = judge(*trial, *run_trial(*trial, radio, stack))
        print(f"packets dropped: {radio.dropped / radio.offered:.1%} of {radio.offered}")
        print(f"packets that the switch had no time for: {radio.overflowed()}")
        if not passed:
            print(Path(name, "log").read_text())
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
