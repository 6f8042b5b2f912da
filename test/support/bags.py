"""Bags of standard messages, written with rosbags."""

import math

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

STORE = get_typestore(Stores.LATEST)
EPOCH = 1_700_000_000


def message(kind, **fields):
    """A message like `sensor_msgs/Imu`, with zeros in the other fields. Parts are dicts."""
    kind, values = kind.replace("/msg/", "/").replace("/", "/msg/"), {}
    for name, (node, detail) in STORE.fielddefs[kind][1]:
        given = fields.get(name)
        if node.name == "BASE":
            values[name] = given if given is not None else "" if detail[0] == "string" else 0
        elif node.name == "NAME":
            values[name] = message(detail, **(given or {}))
        elif detail[0][0].name == "BASE" and detail[0][1][0] != "string":
            zeros = [0] * (detail[1] if node.name == "ARRAY" else 0)
            values[name] = np.array(zeros if given is None else given, detail[0][1][0])
        else:
            values[name] = given or []
    return STORE.types[kind](**values)


def header(seconds, frame=""):
    sec, nanosec = divmod(EPOCH * 10**9 + round(seconds * 1e9), 10**9)
    return {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame}


def turned(yaw):
    return {"z": math.sin(yaw / 2), "w": math.cos(yaw / 2)}


def write_bag(path, messages, storage="sqlite3"):
    """`messages` are (topic, seconds, message), in any order."""
    with Writer(path, version=9, storage_plugin=StoragePlugin[storage.upper()]) as writer:
        connections = {}
        for topic, seconds, each in sorted(messages, key=lambda entry: entry[1]):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, each.__msgtype__, typestore=STORE)
            data = STORE.serialize_cdr(each, each.__msgtype__)
            writer.write(connections[topic], EPOCH * 10**9 + round(seconds * 1e9), data)
    return path
