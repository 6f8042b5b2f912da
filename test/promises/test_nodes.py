"""A fleet has each release's topics, services and parameters, and takes its checkpoints."""

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from sensor_msgs.msg import Imu
from support.commands import command, estimates, started
from support.release import INTERFACES, RELEASES, stored


def assert_offered(graph, topics, services):
    probe = graph.probe
    graph.until(lambda: all(map(probe.get_publishers_info_by_topic, dict(topics))), 60)
    graph.until(lambda: services <= {(n, t[0]) for n, t in probe.get_service_names_and_types()})
    for name, (kind, _, latched) in topics:
        for info in probe.get_publishers_info_by_topic(name):
            assert info.topic_type == kind
            assert info.qos_profile.reliability == ReliabilityPolicy.RELIABLE
            assert (info.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL) == latched


@pytest.mark.parametrize("method", ["admm", "neighbourhood"])
def test_topics_and_services(graph, domain, tmp_path, method):
    space = graph.namespace
    wanted = []
    services = set()
    for interface in INTERFACES.values():
        topics = interface["topics"]
        wanted += [(f"{space}/{name}", facts) for name, facts in topics["monitor"].items()]
        wanted += [(n if n[0] == "/" else f"{space}/s0/{n}", t) for n, t in topics[method].items()]
        services |= {(f"{space}/{name}", "std_srvs/srv/Trigger") for name in interface["services"]}
    flags = ["--graph", "star:2", "--method", method, "--rate", 1, "--namespace", space]
    with started("run", *flags, "--out", tmp_path, ROS_DOMAIN_ID=domain):
        assert_offered(graph, wanted, services)


def test_a_live_robots_topics_and_services(graph, domain, tmp_path):
    space = graph.namespace
    live = INTERFACES["0.3.0"]["live"]
    wanted = [(f"{space}/{name}", facts) for name, facts in live["topics"].items()]
    services = {(f"{space}/{name}", "std_srvs/srv/Trigger") for name in live["services"]}
    graph.probe.create_publisher(Imu, "imu", 10)
    flags = ["--start-from", stored(tmp_path, "0.3.0") / "learnt", "--repair", "/imu"]
    with started("run", *flags, "--input-namespace", space, ROS_DOMAIN_ID=domain):
        assert_offered(graph, wanted, services)


@pytest.mark.parametrize("version", RELEASES)
def test_a_sensor_declares_its_parameters(graph, version):
    node, settings = graph.sensor("a"), INTERFACES[version]["settings"]
    names = [name for name, facts in settings["fleet"].items() if "sensor" in facts["used_by"]]
    assert [name for name in [*names, *settings["sensor"]] if not node.has_parameter(name)] == []


@pytest.mark.parametrize(
    ("version", "model", "sensors", "saved", "samples"),
    [
        ("0.1.0", "ising", 2, 300, 500),
        ("0.1.0", "gaussian", 2, 300, 500),
        ("0.2.0", "gaussian", 3, 600, 900),
        ("0.2.0", "dynamic", 3, 600, 900),
        ("0.3.0", "gaussian", 3, 600, 900),
        ("0.3.0", "dynamic", 3, 600, 900),
    ],
)
@pytest.mark.thinned
def test_a_fleet_resumes_from_its_checkpoints(tmp_path, version, model, sensors, saved, samples):
    folder = stored(tmp_path, version) / f"checkpoints_{model}"
    flags = ["--graph", f"star:{sensors}", "--model", model, "--samples", samples]
    flags += ["--checkpoint-dir", folder, "--expect", folder / f"estimates_after_{samples}.csv"]
    done = command("run", *flags, "--out", tmp_path / "out")
    assert done.stderr.count(f"resumed {saved} samples") == sensors
    assert {row["samples"] for row in estimates(tmp_path / "out").values()} == {str(samples)}
