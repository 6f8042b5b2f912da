"""CPU of 100 sensors at 100 readings a second each, beside bare nodes with the same messages.

A driver process publishes the readings: one message each, as robots do, or in the source node's
batches. The sensors share two more, whose CPU is measured once they have warmed up. Bare nodes
then take their place. They have the same subscriptions, with callbacks that only count, and
publish ready-made copies of the sensors' messages as often as the sensors did.
"""

import contextlib
import gc
import itertools
import multiprocessing
import os
import time
from collections import Counter
from typing import Any

from common import print_table  # isort: skip

import numpy as np
import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.task import Future

from pl_consensus import msg
from pl_consensus.fleet.description import describe
from pl_consensus.ros.nodes.convert import packed
from pl_consensus.ros.nodes.sensor import SensorNode
from pl_consensus.ros.spinning import make_executor
from pl_consensus.ros.startup import isolation
from pl_consensus.ros.startup.plan import scaled, sensor_plan
from pl_consensus.settings.fleet_file import load_config

RATE, BATCH, WARM_UP, MEASURED = 100, 50, 30, 20
SETTINGS = {"graph": "scale-free:100", "period": 1 / RATE, "namespace": "/fleet", "samples": 10**6}


def spin(nodes: list[Any], ready: Any, snapshot: Any) -> tuple[float, Any, Any]:
    """CPU seconds per second, and `snapshot()` before and after the measured time."""
    executor = make_executor()
    for node in nodes:
        executor.add_node(node)
    gc.freeze()
    ready.wait()
    executor.spin_until_future_complete(Future(), timeout_sec=WARM_UP)
    before, cpu, wall = snapshot(), time.process_time(), time.monotonic()
    executor.spin_until_future_complete(Future(), timeout_sec=MEASURED)
    return (time.process_time() - cpu) / (time.monotonic() - wall), before, snapshot()


def drive(batched: bool, ready: Any) -> None:
    rclpy.init()
    node, fleet = rclpy.create_node("driver"), describe(load_config(None, SETTINGS))
    kind, topic = (msg.InputBatch, "input") if batched else (msg.Reading, "raw")
    publishers = [
        node.create_publisher(kind, f"/fleet/{s}/{topic}", 500) for s in fleet.network.sensors
    ]
    rows = np.concatenate(list(itertools.islice(fleet.rows(), 8)))
    ready.wait()
    time.sleep(3)
    first, step, reading = int(time.time() * RATE), BATCH if batched else 1, msg.Reading()
    for row in range(0, len(rows), step):
        slots = first + row + np.arange(step)
        time.sleep(max(0.0, slots[-1] / RATE - time.time()))
        stamp = reading.header.stamp
        stamp.sec, stamp.nanosec = divmod(int(slots[0]) * 10**9 // RATE, 10**9)
        for publisher, values in zip(publishers, rows[row : row + step].T, strict=True):
            reading.value = float(values[0])
            publisher.publish(
                kind(slots=packed("q", slots), values=packed("d", values), through=int(slots[-1]))
                if batched
                else reading
            )


def sensors(part: tuple[bool, int], ready: Any, answers: Any) -> None:
    batched, half = part
    rclpy.init(args=["--ros-args", "--log-level", "error"])
    live = {} if batched else {"topic": "raw", "type": "pl_consensus/msg/Reading"}
    fleet = describe(load_config(None, SETTINGS))
    fleet.config = scaled(fleet.config, 2)
    assert fleet.config.batch_period == BATCH / RATE
    plans = [sensor_plan(fleet, name) for name in fleet.network.sensors]
    nodes = [
        SensorNode(node._replace(parameters=node.parameters | live))
        for node in plans[50 * half : 50 * (half + 1)]
    ]
    counts, latest = Counter(), {}

    def count(publisher: Any) -> None:
        publish, key = publisher.publish, id(publisher)

        def counted(message: Any) -> None:
            counts[key] += 1
            latest[key] = message
            publish(message)

        publisher.publish = counted

    for publisher in (publisher for node in nodes for publisher in node.publishers):
        count(publisher)

    def snapshot() -> tuple[Counter[int], Any]:
        return counts.copy(), np.array([node.sensor.learning.learner.samples for node in nodes])

    cpu, (sent_before, learnt_before), (sent, learnt) = spin(nodes, ready, snapshot)

    def example(publisher: Any) -> bytes:
        message = latest[id(publisher)]
        return message if isinstance(message, bytes) else serialize_message(message)

    def shape(end: Any) -> tuple[Any, str, int, int]:
        return end.msg_type, end.topic_name, end.qos_profile.depth, int(end.qos_profile.durability)

    rates = {key: number / MEASURED for key, number in (sent - sent_before).items()}
    shapes = [
        (
            [(shape(p), example(p), rates[id(p)]) for p in node.publishers if id(p) in rates],
            [shape(subscription) for subscription in node.subscriptions],
        )
        for node in nodes
    ]
    answers.put((cpu, (learnt - learnt_before).min() / MEASURED, shapes))


def bare(shapes: list[Any], ready: Any, answers: Any) -> None:
    rclpy.init()
    heard, nodes = [0], []

    def hear(_: Any) -> None:
        heard[0] += 1

    def qos(depth: int, durability: int) -> Any:
        return QoSProfile(depth=depth, durability=DurabilityPolicy(durability))

    def ticker(outlets: list[Any]) -> Any:
        def tick() -> None:
            for outlet in outlets:
                due, outlet[3] = divmod(outlet[3] + outlet[2] * BATCH / RATE, 1)
                for _ in range(int(due)):
                    outlet[0].publish(outlet[1])

        return tick

    for index, (published, subscribed) in enumerate(shapes):
        node, outlets = rclpy.create_node(f"bare_{os.getpid()}_{index}"), []
        for (kind, topic, *policies), data, rate in published:
            publisher = node.create_publisher(kind, topic, qos(*policies))
            outlets.append([publisher, deserialize_message(data, kind), rate, index / len(shapes)])
        for kind, topic, *policies in subscribed:
            node.create_subscription(kind, topic, hear, qos(*policies))

        node.create_timer(BATCH / RATE, ticker(outlets))
        nodes.append(node)
    cpu, before, after = spin(nodes, ready, lambda: heard[0])
    answers.put((cpu, (after - before) / MEASURED))


def beside_driver(batched: bool, work: Any, arguments: list[Any]) -> list[Any]:
    context = multiprocessing.get_context("spawn")
    ready, answers = context.Barrier(1 + len(arguments)), context.Queue()
    processes = [context.Process(target=drive, args=(batched, ready))]
    processes += [context.Process(target=work, args=(each, ready, answers)) for each in arguments]
    for process in processes:
        process.start()
    try:
        return list(
            zip(*(answers.get(timeout=2 * (WARM_UP + MEASURED)) for _ in arguments), strict=True)
        )
    finally:
        for process in processes:
            process.kill()
            process.join()


def row(batched: bool) -> list[str]:
    ours, slowest, shapes = beside_driver(batched, sensors, [(batched, 0), (batched, 1)])
    theirs, messages = beside_driver(batched, bare, shapes)
    cores = [f"{figure:.2f}" for figure in (sum(ours), sum(theirs), sum(ours) / sum(theirs))]
    title = "the source's batches" if batched else "a message for each reading"
    return [title, f"{min(slowest):.1f}", f"{sum(messages):,.0f}", *cores]


if __name__ == "__main__":
    with contextlib.ExitStack() as stack:
        os.environ.update(
            isolation.loopback_environment(), ROS_DOMAIN_ID=isolation.free_domain(stack)
        )
        print_table(
            ["input", "rows/s, slowest sensor", "messages/s in", "cores", "bare cores", "ratio"],
            (row(batched) for batched in (False, True)),
        )
