"""`pl-consensus run` on live topics with `dynamic`: whether it keeps up, its CPU and its memory.

A driver on the same cores publishes each reading as a message, and leaves out 10% at random. The
lag is that of the slowest sensor's last report, of which batches and heartbeats explain 4 s. For
the floor, one bare rclpy process only receives the same readings. Memory is the sum of the resident
sets, the launcher's too. Arguments choose cases by the start of their names.
"""

import contextlib
import json
import os
import signal
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from common import print_table  # isort: skip

import numpy as np
import psutil
import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile

from pl_consensus.model.dynamic import Dynamic
from pl_consensus.model.topologies import generate
from pl_consensus.msg import Progress, Reading
from pl_consensus.ros.startup import isolation

ROBOT = ",".join(f"s{index}" for index in range(10))
#: The graph, readings a second, seconds, and flags.
CASES = {
    "a robot's 10 sensors": ("grid:2x5", 100, 100, ["--sensor", ROBOT]),
    "100 on a grid": ("grid:10x10", 50, 90, ["--processes", "2"]),
    "100 scale-free": ("scale-free:100", 50, 90, ["--processes", "2"]),
}
BARE = """
import sys, rclpy
from pl_consensus.msg import Reading
from pl_consensus.ros.spinning import make_executor
rclpy.init(signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
node, executor = rclpy.create_node("bare"), make_executor()
for topic in sys.argv[1:]:
    node.create_subscription(Reading, topic, lambda message: None, 500)
executor.add_node(node)
while True:
    executor.spin_until_future_complete(rclpy.task.Future(), timeout_sec=0.1)
"""


def drive(command: list[Any], publishers: list[Any], rows: Any, rate: int, after: Any) -> list[Any]:
    """Cores and megabytes of a command while it gets the rows, and then `after()`."""
    with psutil.Popen([sys.executable, *command], stdout=sys.stderr) as process:
        try:
            while not all(publisher.get_subscription_count() for publisher in publishers):
                time.sleep(0.1)
            time.sleep(len(publishers) / 25)
            family = [process, *process.children()]
            cpu, first = sum(sum(p.cpu_times()[:2]) for p in family), int(time.time() * rate)
            message = Reading()
            for slot, row in enumerate(rows.tolist(), first):
                time.sleep(max(0.0, slot / rate - time.time()))
                stamp = message.header.stamp
                stamp.sec, stamp.nanosec = divmod(slot * 10**9 // rate, 10**9)
                for publisher, message.value in zip(publishers, row, strict=True):
                    if message.value == message.value:
                        publisher.publish(message)
            cores = (sum(sum(p.cpu_times()[:2]) for p in family) - cpu) * rate / len(rows)
            return [cores, sum(p.memory_info().rss for p in family) / 1e6, after()]
        finally:
            process.send_signal(signal.SIGTERM)


def measure(name: str, folder: Path) -> list[object]:
    graph, rate, seconds, flags = CASES[name]
    network, rng = generate(graph), np.random.default_rng(0)
    draw = Dynamic.sampler(network.sensors, Dynamic.random_model(network, rng, 0.5, 0.5))
    rows = draw(rate * seconds, rng)
    rows[rng.random(rows.shape) < 0.1] = np.nan
    topics = {sensor: f"/raw/{sensor}" for sensor in network.sensors}
    fleet = {"model": "dynamic", "period": 1 / rate, "sensors": topics, "edges": network.terms}
    (file := folder / "fleet.yaml").write_text(json.dumps(fleet | {"out": "out"}))
    node, heard = rclpy.create_node("driver"), {}
    publishers = [node.create_publisher(Reading, topic, 500) for topic in topics.values()]
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

    def hear(progress: Any) -> None:
        heard[progress.sender.sensor] = progress

    for sensor in topics:
        node.create_subscription(Progress, f"/fleet/{sensor}/progress", hear, latched)

    def slowest() -> list[str]:
        ended = time.time()
        for _ in topics:
            rclpy.spin_once(node, timeout_sec=0.1)
        lag = ended - min(progress.through for progress in heard.values()) / rate
        learnt = min(progress.samples for progress in heard.values())
        return [f"{learnt:,} of {len(rows):,}", f"{lag:.1f}"]

    command = ["-m", "pl_consensus", "run", file, *flags]
    cores, size, state = drive(command, publishers, rows, rate, slowest)
    while any(publisher.get_subscription_count() for publisher in publishers):
        time.sleep(0.1)
    floor = drive(["-c", BARE, *topics.values()], publishers, rows[: 10 * rate], rate, list)
    node.destroy_node()
    return [name, rate, *state, f"{cores:.2f}", f"{floor[0]:.2f}", round(size), round(floor[1])]


def main() -> None:
    with contextlib.ExitStack() as stack:
        os.environ.update(isolation.loopback_environment())
        os.environ["ROS_DOMAIN_ID"] = isolation.free_domain(stack)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        rclpy.init()
        print_table(
            ["fleet", "readings/s", "rows learnt", "lag, s", "cores", "bare", "MB", "bare"],
            (measure(n, folder) for n in CASES if n.startswith(tuple(sys.argv[1:]) or "")),
        )


if __name__ == "__main__":
    main()
