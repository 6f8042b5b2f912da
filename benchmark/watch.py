"""What `pl-consensus watch` costs, and whether it finds what `fit` does. Real time, over DDS.

This process plays the messages, with every stamp moved to the present by a whole number of slots.
Beside `watch --repair`, a bare rclpy process receives the same topics and relays the repaired one.
A listener takes `faulty` and the diagnostics, as a robot would. Arguments choose among:

- `cost`: both processes' CPU, on `turtlebot` and on 40 simulated signals at 100 Hz, with a slot for
  each message.
- `load`: the delays to the relayed and the repaired copies, beside five busy processes a core.
- `events`: three plays of `turtlebot` with faults in it, each against `fit` on the same bag.
"""

import contextlib
import csv
import json
import os
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from common import print_table  # isort: skip

import numpy as np
import rclpy
from delays import BAG, cpu_seconds, process, recorded
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import serialize_message
from robots import command
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from scipy.signal import lfilter
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool

from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.ros.nodes.base import message_type
from pl_consensus.ros.startup import isolation

BARE = """
import json, sys, rclpy
from pl_consensus.ros.nodes.base import message_type
from pl_consensus.ros.spinning import make_executor
rclpy.init(signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
node, executor = rclpy.create_node("bare"), make_executor()
for topic, name in json.loads(sys.argv[1]).items():
    kind, callback = message_type(name), lambda message: None
    if topic == sys.argv[2]:
        callback = node.create_publisher(kind, topic + "/relayed", 500).publish
    node.create_subscription(kind, topic, callback, 500)
executor.add_node(node)
while True:
    executor.spin_until_future_complete(rclpy.task.Future(), timeout_sec=10)
"""
SIGNALS, RATE = 40, 100


class Case(NamedTuple):
    """`messages` are each its seconds since the first, its topic, and itself."""

    learnt: Path
    period: float
    types: dict[str, str]
    messages: list[tuple[float, str, Any]]
    repaired: str


def stamp_of(message: Any) -> int:
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def set_stamp(message: Any, nanoseconds: int) -> None:
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(nanoseconds, 10**9)


def write_bag(path: Path, types: dict[str, str], messages: list[tuple[float, str, Any]]) -> None:
    store = get_typestore(Stores.ROS2_JAZZY)
    first = stamp_of(messages[0][2])
    with Writer(path, version=8) as writer:
        connections = {
            t: writer.add_connection(t, kind, typestore=store) for t, kind in types.items()
        }
        for seconds, topic, message in messages:
            writer.write(
                connections[topic], first + round(seconds * 1e9), serialize_message(message)
            )


def learn(bag: Path, folder: Path, *flags: object) -> tuple[Path, Any]:
    """By `init` and `fit`, with their defaults but for the `flags` of `init`."""
    folder.mkdir()
    command("init", bag, *flags, "--out", folder / "fleet.yaml")
    command("fit", bag, "--config", folder / "fleet.yaml", "--out", folder / "learnt")
    return folder / "learnt", load_config(str(folder / "fleet.yaml"))


def turtlebot(folder: Path) -> Case:
    learnt, config = learn(BAG, folder / "turtlebot")
    types, messages = recorded({own.topic for own in config.sensors.values()})
    return Case(learnt, config.period, types, messages, "/imu")


def simulated(folder: Path, topics: int) -> Case:
    """Each signal mixes two neighbouring ones of 13 smooth causes, and has noise of its own."""
    rng = np.random.default_rng(0)
    causes = lfilter([0.14], [1, -0.99], rng.normal(size=(SIGNALS // 3, 120 * RATE)))
    first = np.arange(SIGNALS) % len(causes)
    weights = rng.uniform(0.5, 1, (2, SIGNALS, 1))
    rows = (weights[0] * causes[first] + weights[1] * causes[first - 1]).T
    rows += rng.normal(0, 0.02, rows.shape)
    messages = []
    for slot, row in enumerate(rows):
        for topic, values in enumerate(np.split(row, topics)):
            names = [f"j{topic}_{index}" for index in range(len(values))]
            zeros = [0.0] * len(names)
            message = JointState(name=names, position=zeros, velocity=zeros, effort=values.tolist())
            set_stamp(message, 10**18 + slot * 10**9 // RATE)
            messages.append((slot / RATE, f"/joints_{topic}", message))
    types = {f"/joints_{topic}": "sensor_msgs/msg/JointState" for topic in range(topics)}
    played = 30 * RATE * topics
    write_bag(folder / f"bag_{topics}", types, messages[played:])
    learnt, config = learn(
        folder / f"bag_{topics}", folder / f"simulated_{topics}", "--period", 1 / RATE
    )
    assert (len(config.sensors), config.period) == (SIGNALS, 1 / RATE)
    return Case(learnt, config.period, types, messages[:played], "/joints_0")


class Played(NamedTuple):
    """The cores of `watch` and of the bare process, their copies' delays, and `faulty`'s pause."""

    cores: Any
    clean: Any
    relayed: Any
    pause: float


def play(case: Case, out: Path, busy: int = 0) -> Played:
    node = rclpy.create_node("player")
    executor = rclpy.executors.SingleThreadedExecutor()
    executor.add_node(node)
    publishers = {t: node.create_publisher(message_type(k), t, 500) for t, k in case.types.items()}
    heard: dict[str, list[float]] = defaultdict(list)

    def note(topic: str, _message: bytes) -> None:
        heard[topic].append(time.time())

    copies = [f"{case.repaired}/{name}" for name in ("clean", "relayed")]
    kinds = dict.fromkeys(copies, message_type(case.types[case.repaired]))
    for topic, kind in {**kinds, "/fleet/faulty": Bool, "/diagnostics": DiagnosticArray}.items():
        node.create_subscription(kind, topic, partial(note, topic), 500, raw=True)

    def wait(until: float) -> None:
        executor.spin_once(timeout_sec=0)
        while (left := until - time.time()) > 0:
            executor.spin_once(timeout_sec=left)

    with contextlib.ExitStack() as stack:
        flags = ["--repair", case.repaired, "--out", out]
        ours = stack.enter_context(process("-m", "pl_consensus", "watch", case.learnt, *flags))
        bare = stack.enter_context(process("-c", BARE, json.dumps(case.types), case.repaired))
        while min(each.get_subscription_count() for each in publishers.values()) < 2:
            wait(time.time() + 0.1)
        wait(time.time() + 2)
        for _ in range(busy):
            stack.enter_context(process("-c", "while True: pass"))

        start = time.time() + 1 + len(case.messages) * 1e-4  # There is time to move the stamps.
        period = round(case.period * 1e9)
        shift = (round(start * 1e9) - stamp_of(case.messages[0][2])) // period * period
        start = (stamp_of(case.messages[0][2]) + shift) / 1e9
        serialised = []
        for seconds, topic, message in case.messages:
            set_stamp(message, stamp_of(message) + shift)
            serialised.append((start + seconds, topic, serialize_message(message)))
        wait(start)
        heard.clear()
        before = np.array([cpu_seconds(ours), cpu_seconds(bare), time.time()])
        sent = []
        for at, topic, data in serialised:
            wait(at)
            if topic == case.repaired:
                sent.append(time.time())
            publishers[topic].publish(data)
        used = np.array([cpu_seconds(ours), cpu_seconds(bare), time.time()]) - before
        wait(time.time() + 1)
    node.destroy_node()
    clean, relayed = (np.array(heard[topic]) - sent for topic in copies)
    return Played(used[:2] / used[2], clean, relayed, np.diff(heard["/fleet/faulty"]).max())


def costs(cases: dict[str, Case], out: Path) -> Iterator[list[object]]:
    for name, case in cases.items():
        ours, bare = play(case, out).cores
        yield [name, f"{ours:.3f}", f"{bare:.3f}", f"{ours / bare:.1f}"]


def delays(cases: dict[str, Case], out: Path) -> Iterator[list[object]]:
    for name, case in cases.items():
        played = play(case, out, busy=5 * len(os.sched_getaffinity(0)))
        figures = [np.quantile(each, [0.5, 0.99]) for each in (played.clean, played.relayed)]
        cells = [f"{1000 * median:.1f}, {1000 * high:.1f}" for median, high in figures]
        yield [name, *cells, f"{played.pause:.2f}"]


def events_in(folder: Path) -> dict[tuple[str, ...], Any]:
    """Each one's size and level, by all else but its times, which have been moved."""
    with (folder / "events.csv").open() as file:
        events = list(csv.DictReader(file))
    identity = ("sensor", "fault", "first_row", "last_row", "could_be")
    figures = np.array([[event["size"] or "nan", event["alarm"]] for event in events], float)
    keys = [tuple(event[column] for column in identity) for event in events]
    return dict(zip(keys, figures, strict=True))


def against_fit(case: Case, folder: Path) -> Iterator[list[object]]:
    """The gyro is 0.3 rad/s off for 6 s, later a wheel sticks, and then `/imu` drops out."""
    messages = []
    for seconds, topic, message in case.messages:
        if topic == "/imu" and 12 < seconds < 18:
            message.angular_velocity.z += 0.3
        if topic == "/joint_states":  # rclpy pads an empty array with bytes that no bag has.
            message.effort = [0.0] * len(message.name)
        if topic == "/joint_states" and 30 < seconds < 38:
            message.velocity[0] = 0.123
        if topic != "/imu" or not 48 < seconds < 50:
            messages.append((seconds, topic, message))
    write_bag(folder / "faulty", case.types, messages)
    flags = ["--start-from", case.learnt, "--no-learn", "--out", folder / "fitted"]
    command("fit", folder / "faulty", *flags)
    expected = events_in(folder / "fitted")
    for number in (1, 2, 3):
        play(case._replace(messages=messages), folder / "live")
        found = events_in(folder / "live")
        same = found.keys() & expected.keys()
        difference = np.nanmax([np.abs(found[event] / expected[event] - 1) for event in same])
        yield [number, len(expected), len(found), len(same), f"{difference:.2%}"]


def main() -> None:
    wanted = sys.argv[1:] or ["cost", "load", "events"]
    with contextlib.ExitStack() as stack:
        os.environ.update(isolation.loopback_environment())
        os.environ["ROS_DOMAIN_ID"] = isolation.free_domain(stack)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        rclpy.init()
        cases = {"`turtlebot`": turtlebot(folder)}
        for topics in (10, 4, 1) if wanted != ["events"] else ():
            cases[f"40 signals on {topics} topic(s)"] = simulated(folder, topics)
        if "cost" in wanted:
            print_table(["signals", "cores", "bare", "ratio"], costs(cases, folder / "live"))
        if "load" in wanted:
            header = ["signals", "clean: median, 99%, ms", "bare", "longest pause of `faulty`, s"]
            print_table(header, delays(cases, folder / "live"))
        if "events" in wanted:
            header = [
                "play",
                "events of `fit`",
                "of `watch`",
                "the same",
                "sizes differ by",
            ]
            print_table(header, against_fit(cases["`turtlebot`"], folder))


if __name__ == "__main__":
    main()
