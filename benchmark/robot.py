"""Memory of `pl-consensus run --sensor` with ten live `dynamic` sensors in a ring, on loopback.

A driver gives each 100 readings a second for 100 s, which fills the windows and the histories.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from common import print_table  # isort: skip

import numpy as np
import psutil
import rclpy

from pl_consensus.msg import Progress, Reading
from pl_consensus.ros.startup import isolation

NAMES, RATE, SECONDS = [f"s{index}" for index in range(10)], 100, 100


def main() -> None:
    with ExitStack() as stack:
        os.environ.update(isolation.loopback_environment())
        os.environ["ROS_DOMAIN_ID"] = isolation.free_domain(stack)
        file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "fleet.yaml")
        sensors = {name: f"/raw/{name}" for name in NAMES}
        edges = [[NAMES[index - 1], name] for index, name in enumerate(NAMES)]
        fleet = {"model": "dynamic", "period": 1 / RATE, "sensors": sensors, "edges": edges}
        file.write_text(json.dumps(fleet))
        command = [sys.executable, "-m", "pl_consensus", "run", file, "--sensor", ",".join(NAMES)]
        robot = stack.enter_context(subprocess.Popen(command))
        stack.callback(robot.send_signal, signal.SIGINT)
        rclpy.init()
        node, heard = rclpy.create_node("driver"), []
        node.create_subscription(Progress, "/fleet/s0/progress", heard.append, 1)
        publishers = [node.create_publisher(Reading, topic, 100) for topic in sensors.values()]
        while not all(publisher.get_subscription_count() for publisher in publishers):
            time.sleep(0.1)
        rng, first = np.random.default_rng(0), int(time.time() * RATE)
        for slot in range(first, first + RATE * SECONDS):
            time.sleep(max(0.0, slot / RATE - time.time()))
            message, shared = Reading(), rng.normal()
            stamp = message.header.stamp
            stamp.sec, stamp.nanosec = divmod(slot * 10**9 // RATE, 10**9)
            for publisher in publishers:
                message.value = shared + rng.normal()
                publisher.publish(message)
        rclpy.spin_once(node, timeout_sec=5)
        launcher = psutil.Process(robot.pid)
        sizes = [process.memory_full_info() for process in (*launcher.children(), launcher)]
        megabytes = [sizes[0].rss, sum(size.rss for size in sizes), sum(size.pss for size in sizes)]
    print_table(
        ["rows", "the sensors' process, MB", "with the launcher", "shared pages counted once"],
        [[heard[-1].samples, *(round(size / 1e6) for size in megabytes)]],
    )


if __name__ == "__main__":
    main()
