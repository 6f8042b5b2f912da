"""How soon a live fleet answers, and at what cost: `turtlebot`'s bag in real time, over DDS.

`init` and `fit` run on the bag with their defaults. The fleet then starts from that model, with
`repair: [/imu]`, while this process plays the bag with new stamps and listens.

- In a healthy pass, each `/imu` message is timed to its return on `/imu/clean`, and through a bare
  rclpy node that only relays it. A third process only receives the fleet's topics.
- In a second pass, faults take turns: 3 rad/s on the gyro's yaw rate, no `/imu`, and no topic at
  all. Each delay runs from the first message that is changed or left out.
"""

import contextlib
import json
import os
import signal
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from common import DATA, print_table  # isort: skip

import numpy as np
import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message, serialize_message
from robots import command
from rosbags.highlevel import AnyReader
from sensor_msgs.msg import Imu
from std_msgs.msg import Bool

from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.msg import Alarm, Reading
from pl_consensus.ros.nodes.base import message_type
from pl_consensus.ros.startup import isolation

BAG = DATA / "turtlebot"
GYRO = "imu_gyro_z"
FAULTS = ("offset", "dropout", "blackout")
#: Seconds: the first fault's start, the time from one to the next, and the length of each.
FIRST, EVERY, LENGTH = 5.0, 3.7, 1.2
BARE = """
import json, sys, rclpy
from pl_consensus.ros.nodes.base import message_type
from pl_consensus.ros.spinning import make_executor
rclpy.init(signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
node, executor = rclpy.create_node(sys.argv[1]), make_executor()
for topic, name in json.loads(sys.argv[2]).items():
    kind, callback = message_type(name), lambda message: None
    if sys.argv[1] == "relay":
        callback = node.create_publisher(kind, topic + "/relayed", 500).publish
    node.create_subscription(kind, topic, callback, 500)
executor.add_node(node)
while True:
    executor.spin_until_future_complete(rclpy.task.Future(), timeout_sec=0.1)
"""


def recorded(topics: set[str]) -> tuple[dict[str, str], list[tuple[float, str, Any]]]:
    """Each topic's type, and the messages with their seconds since the first."""
    with AnyReader([BAG]) as reader:
        wanted = [each for each in reader.connections if each.topic in topics]
        raw = list(reader.messages(wanted))
    messages = [
        ((at - raw[0][1]) / 1e9, c.topic, deserialize_message(bytes(data), message_type(c.msgtype)))
        for c, at, data in raw
    ]
    return {each.topic: each.msgtype for each in wanted}, messages


@contextlib.contextmanager
def process(*words: object) -> Iterator[psutil.Popen]:
    with psutil.Popen([sys.executable, *map(str, words)], stdout=sys.stderr) as started:
        try:
            yield started
        finally:
            started.send_signal(signal.SIGTERM)


def cpu_seconds(started: psutil.Popen) -> float:
    return sum(sum(each.cpu_times()[:2]) for each in (started, *started.children()))


class Player:
    """Plays the bag, and notes when each awaited thing is heard."""

    def __init__(self, types: dict[str, str], messages: list[tuple[float, str, Any]]) -> None:
        self.node = rclpy.create_node("player")
        self.heard: dict[str, list[tuple[float, Any]]] = defaultdict(list)
        self._messages = messages
        self._publishers = {
            topic: self.node.create_publisher(message_type(name), topic, 500)
            for topic, name in types.items()
        }
        self._executor = rclpy.executors.SingleThreadedExecutor()
        self._executor.add_node(self.node)

    def listen(self, topic: str, kind: Any, *, raw: bool = False) -> None:
        def note(message: Any) -> None:
            self.heard[topic].append((time.time(), message))

        self.node.create_subscription(kind, topic, note, 500, raw=raw)

    def wait(self, until: float) -> None:
        while (left := until - time.time()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def play(self, fault_at: Callable[[float], str]) -> dict[str, list[tuple[float, Any]]]:
        """Returns each `/imu` message as it was sent, and the time at which each fault began."""
        while not all(each.get_subscription_count() for each in self._publishers.values()):
            self.wait(time.time() + 0.1)
        self.wait(time.time() + 3)
        self.heard.clear()
        sent: dict[str, list[tuple[float, Any]]] = defaultdict(list)
        start = time.time()
        previous = ""
        for seconds, topic, message in self._messages:
            self.wait(start + seconds)
            fault = fault_at(seconds)
            if topic == "/imu":
                if fault and not previous:
                    sent[fault].append((time.time(), None))
                previous = fault
            if fault == "blackout" or (fault == "dropout" and topic == "/imu"):
                continue
            message.header.stamp = self.node.get_clock().now().to_msg()
            if fault == "offset" and topic == "/imu":
                message.angular_velocity.z += 3
            data = serialize_message(message)
            sent[topic].append((time.time(), data))
            self._publishers[topic].publish(data)
        self.wait(time.time() + 0.3)
        return sent

    def delays(self, onsets: list[tuple[float, Any]], topic: str, test: Callable) -> list[float]:
        times = np.array([at for at, message in self.heard[topic] if test(message)])
        return [(times[times > onset] - onset).min(initial=np.inf) for onset, _ in onsets]


def scheduled_fault(seconds: float) -> str:
    turn, within = divmod(seconds - FIRST, EVERY)
    return FAULTS[int(turn) % len(FAULTS)] if 0 <= turn < 15 and within < LENGTH else ""


def says(cause: str) -> Callable[[Any], bool]:
    return lambda message: any(
        status.hardware_id == GYRO and cause in status.message for status in message.status
    )


def line(name: str, delays: list[float]) -> list[object]:
    return [name, len(delays), *(f"{1000 * f(delays):.1f}" for f in (np.median, np.max))]


def healthy(player: Player, fleet: list[object], types: dict[str, str]) -> Iterator[list[object]]:
    relayed = json.dumps({"/imu": types["/imu"]})
    with contextlib.ExitStack() as stack:
        ours = stack.enter_context(process(*fleet))
        bare = stack.enter_context(process("-c", BARE, "receiver", json.dumps(types)))
        stack.enter_context(process("-c", BARE, "relay", relayed))
        while player.node.count_publishers("/imu/clean") == 0:
            player.wait(time.time() + 0.1)
        before = np.array([cpu_seconds(ours), cpu_seconds(bare), time.time()])
        sent = player.play(lambda _: "")["/imu"]
        used = np.array([cpu_seconds(ours), cpu_seconds(bare), time.time()]) - before
    for name, topic in (("`/imu/clean`", "/imu/clean"), ("a bare relay", "/imu/relayed")):
        back = player.heard[topic]
        pairs = list(zip(sent, back, strict=False))
        yield line(name, [came - went for (went, _), (came, _) in pairs])
        changed = sum(
            deserialize_message(a, Imu) != deserialize_message(b, Imu) for (_, a), (_, b) in pairs
        )
        print(f"{name}: {len(sent) - len(back)} lost, {changed} changed", file=sys.stderr)
    cores = used[:2] / used[2]
    print(f"cores: ours {cores[0]:.3f}, receiving {cores[1]:.3f}", file=sys.stderr)


def faulty(player: Player, fleet: list[object]) -> Iterator[list[object]]:
    alarm, virtual = f"/fleet/{GYRO}/alarm", f"/fleet/{GYRO}/virtual"
    for topic, kind in (
        (alarm, Alarm),
        (virtual, Reading),
        ("/diagnostics", DiagnosticArray),
        ("/fleet/faulty", Bool),
    ):
        player.listen(topic, kind)
    with process(*fleet):
        sent = player.play(scheduled_fault)
    for name, fault, topic, test in (
        ("an offset: `alarm`", "offset", alarm, lambda each: each.raised),
        ("an offset: the diagnostic", "offset", "/diagnostics", says("suspect sensor")),
        ("an offset: the robot's `faulty`", "offset", "/fleet/faulty", lambda each: each.data),
        ("`/imu` stops: `virtual`", "dropout", virtual, bool),
        ("every topic stops: `virtual`", "blackout", virtual, bool),
        ("every topic stops: the diagnostic", "blackout", "/diagnostics", says("no input")),
    ):
        yield line(name, player.delays(sent[fault], topic, test))


def main() -> None:
    with contextlib.ExitStack() as stack:
        os.environ.update(isolation.loopback_environment())
        os.environ["ROS_DOMAIN_ID"] = isolation.free_domain(stack)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        file = folder / "fleet.yaml"
        command("init", BAG, "--out", file)
        command("fit", BAG, "--config", file, "--out", folder / "learnt")
        config = load_config(str(file))
        fleet = ["-m", "pl_consensus", "run", file, "--input-namespace", "/"]
        fleet += ["--start-from", folder / "learnt", "--repair", "/imu"]

        rclpy.init()
        types, messages = recorded({own.topic for own in config.sensors.values()})
        player = Player(types, messages)
        player.listen("/imu/clean", Imu, raw=True)
        player.listen("/imu/relayed", Imu, raw=True)
        lines = list(healthy(player, fleet, types))
        while player.node.count_publishers("/imu/clean"):
            player.wait(time.time() + 0.1)
        lines += faulty(player, fleet)
        print_table(["delay", "cases", "median, ms", "longest, ms"], lines)
        print(f"\n{len(config.sensors)} sensors, with slots of {1000 * config.period:g} ms")


if __name__ == "__main__":
    main()
