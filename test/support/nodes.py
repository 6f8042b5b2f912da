"""Real rclpy nodes in the test's own process."""

import itertools
import time

import rclpy
from rclpy.executors import SingleThreadedExecutor
from std_srvs.srv import Trigger

from pl_consensus.ros.nodes.sensor import SensorNode
from pl_consensus.ros.process import NodePlan
from pl_consensus.signals.names import token

_NUMBERS = itertools.count()


class Graph:
    def __init__(self):
        self.namespace = f"/test_{next(_NUMBERS)}"
        self.executor = SingleThreadedExecutor()
        self.nodes = []
        self.probe = self.add(rclpy.create_node("probe", namespace=self.namespace))

    def add(self, node):
        self.nodes.append(node)
        self.executor.add_node(node)
        return node

    def remove(self, node):
        self.nodes.remove(node)
        self.executor.remove_node(node)
        node.destroy_node()

    def sensor(self, name, neighbours=(), **parameters):
        quick = {"batch_period": 0.02, "refit_period": 0.1}
        values = {"name": name, **quick, **parameters}
        if neighbours is not None:
            values["neighbours"] = list(neighbours)
        return self.add(SensorNode(NodePlan("sensor", f"{self.namespace}/{token(name)}", values)))

    def collect(self, kind, topic, qos=100):
        heard = []
        self.probe.create_subscription(kind, topic, heard.append, qos)
        return heard

    def call(self, service):
        """The answer of a `Trigger`."""
        client = self.probe.create_client(Trigger, service)
        self.until(client.service_is_ready)
        answer = client.call_async(Trigger.Request())
        self.until(answer.done)
        return answer.result()

    def spin(self, seconds):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.executor.spin_once(timeout_sec=0.005)

    def until(self, condition, seconds=30):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "the condition never came true"
            self.executor.spin_once(timeout_sec=0.005)

    def close(self):
        for node in list(self.nodes):
            self.remove(node)
        self.executor.shutdown()
