"""Whole commands, from start to exit: `fit` on a long table, and `run` on a large simulated fleet.

`fit` stands beside a process that only reads the table with pandas. `run` stands beside a process
that only makes the same nodes, publishers and subscriptions with rclpy. `--beside` names another
release's `pl-consensus`, which runs at the same time, on the other core.
"""

import argparse
import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from common import print_table, timed  # isort: skip

import numpy as np

from pl_consensus.model.gaussian import Gaussian
from pl_consensus.model.topologies import generate
from pl_consensus.ros import topics
from pl_consensus.ros.startup import isolation

OURS, GRAPH, ROWS = [sys.executable, "-m", "pl_consensus"], "grid:5x10", 400_000


def both(arguments: list[object], beside: str | None) -> tuple[float, float, str]:
    with ThreadPoolExecutor() as pool:
        other = beside and pool.submit(timed, [beside, *arguments])
        return *timed([*OURS, *arguments]), f"{other.result()[0]:.0f}" if other else ""


def fits(folder: Path, beside: str | None) -> Iterator[list[object]]:
    network, rng = generate(GRAPH), np.random.default_rng(0)
    draw = Gaussian.sampler(network.sensors, Gaussian.random_model(network, rng, 0.5, 0.5))
    np.savetxt(table := folder / "table.csv", draw(ROWS, rng), "%.4f", ",")
    header, body = ",".join(network.sensors) + "\n", table.read_text()
    for copies in (1, 10):
        with table.open("w") as file:
            file.writelines([header, *[body] * copies])
        read = timed([sys.executable, "-c", f"import pandas; pandas.read_csv({str(table)!r})"])[0]
        flags = ["fit", table, "--model", "gaussian", "--graph", GRAPH]
        seconds, size, other = both(flags, beside if copies == 1 else None)
        figures = (f"{each:.1f}" for each in (seconds, read, seconds / read))
        yield [f"{ROWS * copies:,}", *figures, round(size), other]


def endpoints(graph: str) -> None:
    """Those of a fleet without services, in one process."""
    import rclpy
    from rclpy.parameter import Parameter

    from pl_consensus.ros.nodes.base import message_type

    rclpy.init()
    lean = {"enable_rosout": False, "start_parameter_services": False}
    lean["parameter_overrides"] = [Parameter("start_type_description_service", value=False)]
    heard = [*topics.for_neighbour("admm", ""), topics.INPUT]
    nodes = []
    for name in generate(graph).sensors:
        nodes.append(node := rclpy.create_node("sensor", namespace=f"/fleet/{name}", **lean))
        node.destroy_publisher(next(node.publishers))
        for topic in (*heard, *topics.FOR_MONITOR, topics.PREDICTION, topics.VIRTUAL):
            node.create_publisher(message_type(topic.type), topic.name, topic.depth)
        for topic in heard:
            node.create_subscription(message_type(topic.type), topic.name, print, topic.depth)
    os._exit(0)


def run(sensors: int, beside: str | None) -> list[object]:
    graph = f"scale-free:{sensors}"
    seconds, size, other = both(["run", "--graph", graph, "--samples", 2000], beside)
    with contextlib.ExitStack() as stack:
        domain = f"ROS_DOMAIN_ID={isolation.free_domain(stack)}"
        floor = timed(["env", domain, sys.executable, Path(__file__).resolve(), "--bare", graph])[0]
    return [sensors, round(seconds), round(floor), round(size), other]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["fit", "300", "1000"], help="fit, or sensors.")
    parser.add_argument("--beside", metavar="COMMAND")
    parser.add_argument("--bare", help=argparse.SUPPRESS)
    given = parser.parse_args()
    os.environ.update(isolation.loopback_environment())
    if given.bare:
        endpoints(given.bare)
    if "fit" in given.cases:
        with tempfile.TemporaryDirectory() as folder:
            header = ["rows", "`fit`, s", "pandas, s", "ratio", "MB", "beside, s"]
            print_table(header, fits(Path(folder), given.beside))
    header = ["sensors", "`run`, s", "bare endpoints, s", "MB", "beside, s"]
    print_table(header, (run(int(n), given.beside) for n in given.cases if n != "fit"))


if __name__ == "__main__":
    main()
