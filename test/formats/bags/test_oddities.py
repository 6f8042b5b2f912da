"""Bags with foreign topics, odd clocks, other formats, or too much inside."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

pytest.importorskip("rosbags", reason="rosbags is not installed")

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from support.bags import EPOCH, STORE, header, message, write_bag
from support.data import opened

from pl_consensus.errors import InputError
from pl_consensus.formats.bags.unpacking import zstd
from pl_consensus.formats.bags.writer import BagWriter

ROWS = np.random.default_rng(0).normal(size=(300, 1)) + np.random.default_rng(1).normal(
    0, 0.3, (300, 2)
)


def pair(stamp=lambda k: 0, arrival=0, topics=("/a", "/b")):
    """Two thermometers at 10 Hz. The second's stamps and times of arrival may be off."""
    for k, (a, b) in enumerate(ROWS.tolist()):
        for topic, value, off, late in ((topics[0], a, 0, 0), (topics[1], b, stamp(k), arrival)):
            yield (
                topic,
                k / 10 + late,
                message("sensor_msgs/Temperature", header=header(k / 10 + off), temperature=value),
            )


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_topic_that_cannot_be_decoded_blocks_no_other(tmp_path, storage):
    odd = [("/feedback", 1, message("std_msgs/Float32")), ("/broken", 2, message("std_msgs/Int8"))]
    bag = write_bag(tmp_path / "bag", [*pair(topics=("a", "/b")), *odd], storage)
    file = next(bag.glob("bag.*"))
    if storage == "mcap":
        known = b"std_msgs/msg/Float32\7\0\0\0ros2msg"
        data = file.read_bytes().replace(known, known[:-7] + b"unknown")
        file.write_bytes(data.replace(b"/broken\3\0\0\0cdr", b"/broken\3\0\0\0xml"))
    else:
        with closing(sqlite3.connect(file)) as database, database:
            database.execute(
                "UPDATE message_definitions SET encoding = 'unknown' WHERE topic_type LIKE '%32'"
            )
            database.execute(
                "UPDATE topics SET serialization_format = 'xml' WHERE name = '/broken'"
            )
    np.testing.assert_array_equal(opened(bag, "sensors: [a, b]\nedges: []")[1], ROWS)
    with pytest.raises(InputError, match="/broken: its messages are encoded as 'xml'"):
        opened(bag, "sensors:\n x: /broken")


@pytest.mark.parametrize(
    ("oddity", "said"),
    [
        ({"arrival": 3}, "Their stamps line them up"),
        ({"stamp": lambda k: -3}, "headers are not used"),
        ({"stamp": lambda k: 7 * (k > 250)}, "the stamps on /b step by +7 s at 1700000025.1 s"),
        ({"stamp": lambda k: -3600 * (220 < k < 250)}, "step by -3.6e+03 s"),
    ],
)
def test_a_slow_link_a_wrong_clock_and_a_clock_that_steps(tmp_path, oddity, said):
    fleet, rows = opened(write_bag(tmp_path / "bag", pair(**oddity)))
    np.testing.assert_array_equal(rows, ROWS)
    assert said in "\n".join(fleet.notes)


def test_a_bag_that_loops_is_not_taken_for_a_clock_that_steps(tmp_path):
    again = [(topic, time + 30, said) for topic, time, said in pair()]
    fleet, rows = opened(write_bag(tmp_path / "bag", [*pair(), *again]))
    np.testing.assert_array_equal(rows, np.r_[ROWS, ROWS])
    assert "time jumps back 1 time(s), and every pass is used" in fleet.notes


def test_frames_of_one_topic_are_sensors_and_marks_match_a_float32(tmp_path):
    said = [
        (
            "/sonar",
            k,
            message("sensor_msgs/Range", header=header(k, frame), range=-99.9 if k == 2 else k),
        )
        for k in range(5)
        for frame in ("left", "right")
    ]
    fleet, rows = opened(write_bag(tmp_path / "bag", said), missing=["-99.9"])
    assert (fleet.network.sensors, rows[:, 1].tolist()) == (
        ("sonar/left", "sonar/right"),
        [0, 1, 3, 4],
    )
    assert fleet.config.sensors["sonar/right"].frame_id == "right"


def test_a_ros_1_bag(tmp_path):
    store, kind = get_typestore(Stores.ROS1_NOETIC), "sensor_msgs/msg/Temperature"
    with rosbag1.Writer(tmp_path / "old.bag") as writer:
        connections = {
            topic: writer.add_connection(topic, kind, typestore=store) for topic in ("/a", "/b")
        }
        for topic, time, new in pair():
            head = store.types["std_msgs/msg/Header"](7, new.header.stamp, "")
            data = store.serialize_ros1(store.types[kind](head, new.temperature, 0.0), kind)
            writer.write(connections[topic], round((EPOCH + time) * 1e9), data)
    np.testing.assert_array_equal(opened(tmp_path / "old.bag")[1], ROWS)


def test_a_small_file_that_unpacks_to_gigabytes_is_refused(tmp_path):
    (tmp_path / "bomb.db3.zstd").write_bytes(zstd.compress(bytes(1 << 24)) * 128)
    with pytest.raises(InputError, match=r"bomb\.db3\.zstd: it unpacks to over 1,000 times"):
        opened(tmp_path / "bomb.db3.zstd")
    with rosbag2.Writer(tmp_path / "bag", version=9) as writer:
        connection = writer.add_connection("/a", "std_msgs/msg/Float64MultiArray", typestore=STORE)
        large = message("std_msgs/Float64MultiArray", data=np.zeros(2_000_000))
        packed = zstd.compress(STORE.serialize_cdr(large, large.__msgtype__))
        for k in range(128):
            writer.write(connection, k, packed)
    with pytest.raises(InputError, match="it unpacks to over 1,000 times"):
        opened(tmp_path / "bag", "sensors:\n a: {topic: /a, field: 'data[0]'}")


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_recording_under_any_name_is_read_as_far_as_it_was_flushed(tmp_path, storage):
    writer = BagWriter(bag := tmp_path / "a?b" / "run#1 %41", storage, ["a"], 10**8)
    for k in range(30):
        writer.write("a", 10**18 + k * 2 * 10**8, k)
        if k in (9, 19):
            writer.flush()
    fleet, rows = opened(bag)
    assert (rows[:, 0].tolist(), fleet.config.period) == ([*range(20)], 0.1)
    assert "its recorder was killed" in "".join(fleet.notes)
    writer.close()
    assert len(opened(bag)[1]) == 30
    assert {path.parent for path in tmp_path.rglob("*") if path.is_file()} == {bag}


def test_no_chunk_of_a_recording_lacks_a_message_since_humble_would_then_read_none(tmp_path):
    writer = BagWriter(tmp_path / "bag", "mcap", ["a", "b"], 10**8)
    for slot in range(3):
        writer.flush()
        writer.write("a", EPOCH + slot * 10**8, 1.0)
        writer.flush()
    writer.close()
    with rosbag2.Reader(tmp_path / "bag/bag.mcap") as reader:
        assert len(list(reader.messages())) == 3
        assert [sum(chunk.channel_count.values()) for chunk in reader.storage.chunks] == [1, 1, 1]
