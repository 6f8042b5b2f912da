"""Prints a sensor's latest `estimate`, `weights` or `combined`, where there is no `ros2` command.

Run it as: python docs/echo.py /fleet/s1/estimate
"""

import sys

import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile

from pl_consensus.msg import Combined, LocalEstimate, Weights

TYPES = {"estimate": LocalEstimate, "weights": Weights, "combined": Combined}

topic = sys.argv[1]
kind = TYPES[topic.rpartition("/")[2]]
# These topics are latched, so a new subscriber gets the latest message at once.
latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

rclpy.init()
node = rclpy.create_node("echo")
heard = []
node.create_subscription(kind, topic, heard.append, latched)
while not heard:
    rclpy.spin_once(node)
message = heard[0]
numbers = message.weights if kind is Weights else message.values
for parameter, number in zip(message.parameters, numbers, strict=True):
    print(f"{parameter:<16}{number:10.4f}")
rclpy.shutdown()
