import hashlib
import shutil
import sqlite3
from contextlib import ExitStack, closing

import numpy as np
import pytest

pytest.importorskip("rosbags", reason="rosbags is not installed")

from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.data import ROOT, shared

from pl_consensus.errors import InputError
from pl_consensus.fleet.description import open_fleet
from pl_consensus.formats.bags.decoding import Decoder
from pl_consensus.formats.bags.files import BagFiles
from pl_consensus.formats.bags.writer import READING_FIELDS, READING_TYPE, BagWriter
from pl_consensus.formats.settings.fleet_file import load_config

MESSAGES = {
    "file_zstd_mcap": 6,
    "float32_x2_v4_db3": 62,
    "plotjuggler_db3": 4695,
    "range_x2_v5_db3": 2461,
    "silent_sensors_v5_db3": 22,
    "split_message_zstd_db3": 1127,
    "split_no_metadata_mcap": 3177,
    "talker_mcap": 20,
    "temperature_db3": 34,
    "twist_kilted_v9_mcap": 8886,
}


def read(bag, folder=None, text="", **settings):
    if text:
        (folder / "fleet.yaml").write_text(text)
    file = str(folder / "fleet.yaml") if text else None
    with open_fleet(
        load_config(file, {"data": str(bag), "model": "gaussian", **settings})
    ) as fleet:
        return fleet, np.concatenate(list(fleet.rows()))


def fingerprint(folder):
    return {path.name: hashlib.sha256(path.read_bytes()).digest() for path in folder.iterdir()}


def recorded(path, storage="sqlite3", count=50):
    writer = BagWriter(path, storage, ["b", "=a 1"], 10**8)
    for k in range(count):
        writer.write("b", k * 10**8 + 10**18, k)
        writer.write("=a 1", k * 10**8 + 10**18, -k)
    writer.close()
    return path


@pytest.mark.parametrize(("name", "count"), MESSAGES.items())
def test_every_message_of_each_real_bag_is_read_and_the_bag_is_untouched(tmp_path, name, count):
    bag = shutil.copytree(shared(f"data/bags/{name}"), tmp_path / "a bag? #1%")
    before = fingerprint(bag)
    with ExitStack() as stack:
        files = BagFiles(bag, stack)
        decoders = {topic: Decoder(connection) for topic, connection in files.connections.items()}
        messages = list(files.messages(decoders))
        # rcl_interfaces/Log has changed since the oldest of these, and is no sensor.
        decoded = [decoders[topic](data) for topic, _, data in messages if topic != "/rosout"]
    assert len(messages) == count
    assert len(decoded) == count - files.counts["/rosout"]
    assert fingerprint(bag) == before


@pytest.mark.parametrize(
    ("name", "sensors", "rows"),
    [
        ("range_x2_v5_db3", ("left_sensor", "right_sensor"), 609),
        ("float32_x2_v4_db3", ("rpm", "speed"), 30),
        ("temperature_db3", ("my_temperature",), 17),
    ],
)
def test_topics_with_one_obvious_field_are_sensors(name, sensors, rows):
    fleet, table = read(shared(f"data/bags/{name}"))
    assert fleet.network.sensors == sensors
    assert np.isfinite(table).all(axis=1).sum() == rows


def test_otherwise_the_choice_is_listed_and_a_fleet_file_makes_it(tmp_path):
    bag = shared("data/bags/plotjuggler_db3")
    with pytest.raises(
        InputError, match=r"/imu: 1565 of sensor_msgs/msg/Imu: .*linear_acceleration\.z"
    ):
        read(bag)
    text = "sensors:\n z: {topic: /imu, field: linear_acceleration.z}\n"
    text += " x: {topic: pose, field: pose.position.x}"
    assert np.isfinite(read(bag, tmp_path, text)[1]).all(axis=1).sum() > 1500
    with pytest.raises(InputError, match=r"topic /imu: there is no field 'linear_acceleration\.w'"):
        read(bag, tmp_path, text.replace(".z", ".w"))
    with pytest.raises(InputError, match=r"no topic /imuu.*'/imu'"):
        read(bag, tmp_path, text.replace("/imu", "/imuu"))


def test_topics_without_messages_are_named(tmp_path):
    with pytest.raises(InputError, match="no readings of 'range'"):
        read(shared("data/bags/silent_sensors_v5_db3"), tmp_path, "sensors:\n range: /scan")


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_recording_keeps_names_order_and_values(tmp_path, storage):
    fleet, table = read(recorded(tmp_path / "bag", storage, 3000))
    assert fleet.network.sensors == ("b", "=a 1")
    assert table.tolist() == [[k, -k] for k in range(3000)]


def test_the_recorded_definition_is_that_of_the_message():
    definition = (ROOT / "msg/Reading.msg").read_text()
    assert get_types_from_msg(definition, READING_TYPE) == get_types_from_msg(
        READING_FIELDS, READING_TYPE
    )


def test_fewer_messages_than_declared_is_an_error(tmp_path):
    bag = recorded(tmp_path / "bag")
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        database.execute("DELETE FROM messages WHERE id > 90")
    with pytest.raises(InputError, match=r"declares 50 messages .* hold 45"):
        read(bag)


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_file_that_is_cut_short_is_named(tmp_path, storage):
    file = next(recorded(tmp_path / "bag", storage, 2000).glob("bag.*"))
    file.write_bytes(file.read_bytes()[:30_000])
    with pytest.raises(InputError, match=f"{file.name}: cannot be read"):
        read(file.parent)


def test_messages_left_in_the_write_ahead_log_are_read(tmp_path):
    file = next(recorded(tmp_path / "bag").glob("*.db3"))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 60").fetchall()
        database.execute("DELETE FROM messages WHERE id > 60")
        database.execute("PRAGMA journal_mode=WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        crashed = shutil.copytree(file.parent, tmp_path / "crashed")
    assert len(read(crashed)[1]) == 50


def test_simulated_headers_beside_a_topic_without_any(tmp_path):
    store = get_typestore(Stores.LATEST)
    types, hot, plain = store.types, "sensor_msgs/msg/Temperature", "std_msgs/msg/Float64"
    with Writer(tmp_path / "bag", version=9) as writer:
        a, b = (
            writer.add_connection(t, kind, typestore=store)
            for t, kind in (("/a", hot), ("/b", plain))
        )
        for k in range(40):
            header = types["std_msgs/msg/Header"](
                types["builtin_interfaces/msg/Time"](1 + k, 0), ""
            )
            time = 10**18 + k * 10**9
            writer.write(a, time, store.serialize_cdr(types[hot](header, k, 0.0), hot))
            writer.write(b, time + 999, store.serialize_cdr(types[plain](k), plain))
    fleet, table = read(tmp_path / "bag")
    assert table.tolist() == [[k, k] for k in range(40)]
    assert any("headers are not used" in note for note in fleet.notes)
