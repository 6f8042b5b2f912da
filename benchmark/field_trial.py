"""Eight sensors on eight hosts over real DDS, with packet loss, a partition, and a kill -9.

Needs root, iproute2 and nftables. The hosts are network namespaces on a bridge, all inside one
more namespace, so nothing reaches the machine's own network. Each runs a driver and a sensor node.
Afterwards the checkpoints show which rows each sensor learnt from, and the fleet's estimates are
compared with the joint estimate from those rows. Exits 1 if the fleet fails. Usage: [METHOD]
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from common import print_table  # isort: skip

import numpy as np

from pl_consensus.estimation.central import agree
from pl_consensus.estimation.local import Learner
from pl_consensus.fleet.description import Fleet, describe
from pl_consensus.io.results.estimates import read_estimates
from pl_consensus.model.family import Array
from pl_consensus.model.ising import Ising
from pl_consensus.ros.startup.plan import plan_robot
from pl_consensus.settings.fleet_file import load_config

RATE, LOSS, CHECKPOINT_PERIOD = 20, 30, 5
#: Seconds from the first reading.
PARTITION, HEAL, KILL, RESTART, END, SETTLED = 20, 45, 65, 75, 100, 130
VICTIM, ROWS = "s2", END * RATE
#: The partition parts the grid's two left columns from its two right ones.
LEFT = (0, 1, 4, 5)
SIMULATED = {"graph": "grid:2x4", "samples": ROWS}
PROFILE = Path(__file__).resolve().parents[1] / "config" / "lossy_network.xml"


def simulated() -> tuple[Fleet, Array]:
    fleet = describe(load_config(None, SIMULATED))
    return fleet, np.concatenate(list(fleet.rows()))


def drive(index: int, first_slot: int) -> None:
    import rclpy

    from pl_consensus.msg import Reading

    rclpy.init()
    publisher = rclpy.create_node(f"driver_{index}").create_publisher(Reading, f"/raw_{index}", 100)
    for slot, value in enumerate(simulated()[1][:, index].tolist(), first_slot):
        time.sleep(max(0.0, slot / RATE - time.time()))
        reading = Reading(value=value)
        reading.header.stamp.sec, reading.header.stamp.nanosec = divmod(slot * 10**9 // RATE, 10**9)
        publisher.publish(reading)
    time.sleep(SETTLED)


def shell(script: str) -> str:
    return subprocess.run(
        ["sh", "-ec", script], check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def build_network() -> None:
    """Hosts h0 to h7 run the sensors, and h8 the monitor."""
    shell(
        "mount -t tmpfs none /run; ip link add hub type bridge mcast_snooping 0; ip link set hub up"
    )
    for i in range(9):
        shell(f"""
            ip netns add h{i}
            ip link add port{i} type veth peer name eth0 netns h{i}
            ip link set port{i} master hub up
            ip -n h{i} address add 192.0.2.{i + 1}/24 dev eth0
            ip -n h{i} link set lo up
            ip -n h{i} link set eth0 up
            ip -n h{i} route add 224.0.0.0/4 dev eth0
            ip netns exec h{i} nft 'add table ip t
                add chain ip t cut {{ type filter hook prerouting priority -500; }}
                add chain ip t loss {{ type filter hook prerouting priority -450; }}
                add rule ip t loss iifname eth0 counter
                add rule ip t loss iifname eth0 numgen random mod 100 < {LOSS} counter drop'
        """)


def partition(*, on: bool) -> None:
    for i in range(8):
        others = ", ".join(f"192.0.2.{j + 1}" for j in range(8) if (j in LEFT) != (i in LEFT))
        rule = f"add rule ip t cut ip saddr {{ {others} }} drop" if on else "flush chain ip t cut"
        shell(f"ip netns exec h{i} nft '{rule}'")


def measured_loss() -> float:
    words = shell("ip netns exec h0 nft list chain ip t loss").split()
    arrived, dropped = (int(words[i + 1]) for i, word in enumerate(words) if word == "packets")
    return dropped / arrived


def run_trial(folder: Path, method: str, stack: contextlib.ExitStack) -> tuple[int, float, float]:
    """Returns the first slot, the victim's last checkpoint and its return, in trial seconds."""
    network = simulated()[0].network
    sensors = {
        s: {"topic": f"/raw_{i}", "type": "pl_consensus/Reading"}
        for i, s in enumerate(network.sensors)
    }
    settings = {"method": method, "period": 1 / RATE, "checkpoint_dir": ".", "out": "."}
    settings |= {"checkpoint_period": CHECKPOINT_PERIOD, "sensors": sensors, "edges": network.terms}
    file = folder / "fleet.yaml"
    file.write_text(json.dumps(settings))
    environment = os.environ | {"FASTDDS_DEFAULT_PROFILES_FILE": str(PROFILE)}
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
        start(index, __file__, "--drive", index, first_slot)

    def at(seconds: float) -> None:
        time.sleep(max(0.0, first_slot / RATE + seconds - time.time()))

    at(PARTITION)
    partition(on=True)
    at(HEAL)
    partition(on=False)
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


def judge(folder: Path, method: str, first_slot: int, saved: float, back: float) -> bool:
    fleet, rows = simulated()
    names, options = fleet.network.sensors, replace(fleet.config, method=method).options()
    # The outage lasts until the node is up, and its subscription has found the driver beside it.
    outage = (KILL - 1, back + 1)
    learners, lines, unexcused = {}, [], 0
    for name in names:
        hood = fleet.network.neighbourhood(name)
        checkpoint = np.load(folder / f"{name}.npz")
        learnt = np.unique(checkpoint["slots"]) - first_slot
        learners[name] = Learner(Ising, hood, options)
        learners[name].add(learnt, rows[np.ix_(learnt, [names.index(m) for m in hood.members])])
        lost = np.setdiff1d(np.arange(ROWS), learnt) / RATE
        begin = saved if name == VICTIM else outage[0]
        excused = (begin <= lost) & (lost <= outage[1]) & (VICTIM in hood.members)
        twice = int(checkpoint["totals"][0]) - len(learnt)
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
    print(f"\npackets dropped: {measured_loss():.1%}; partition: {HEAL - PARTITION} s")
    print(f"{VICTIM}: checkpoint to {saved:.1f} s, killed at {KILL} s, up at {back:.1f} s")
    print(
        f"largest difference from {central.method} on the same rows: {gap:.1e}; status {statuses}"
    )
    return bool(gap < 1e-4 and not unexcused and statuses == {"ok"})


def main() -> int:
    if sys.argv[1:2] == ["--drive"]:
        drive(int(sys.argv[2]), int(sys.argv[3]))
        return 0
    if sys.argv[1:2] != ["--inside"]:
        return subprocess.call(
            ["unshare", "--net", "--mount", sys.executable, __file__, "--inside", *sys.argv[1:]]
        )
    method = sys.argv[2] if len(sys.argv) > 2 else "admm"
    build_network()
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        passed = judge(Path(name), method, *run_trial(Path(name), method, stack))
        if not passed:
            print(Path(name, "log").read_text())
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
