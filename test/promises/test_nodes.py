"""A fleet has release 0.1.0's topics, services and parameters, and takes its checkpoints."""

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from support.commands import command, estimates, started
from support.release import INTERFACE, stored


@pytest.mark.parametrize("method", ["admm", "neighbourhood"])
def test_topics_and_services(graph, domain, tmp_path, method):
    space, topics = graph.namespace, INTERFACE["topics"]
    wanted = {f"{space}/{name}": facts for name, facts in topics["monitor"].items()}
    wanted |= {n if n[0] == "/" else f"{space}/s0/{n}": t for n, t in topics[method].items()}
    services = {(f"{space}/{name}", "std_srvs/srv/Trigger") for name in INTERFACE["services"]}
    flags = ["--graph", "star:2", "--method", method, "--rate", 1, "--namespace", space]
    probe = graph.probe
    with started("run", *flags, "--out", tmp_path, ROS_DOMAIN_ID=domain):
        graph.until(lambda: all(map(probe.get_publishers_info_by_topic, wanted)), 60)
        graph.until(lambda: services <= {(n, t[0]) for n, t in probe.get_service_names_and_types()})
        for name, (kind, _, latched) in wanted.items():
            for info in probe.get_publishers_info_by_topic(name):
                assert info.topic_type == kind
                assert info.qos_profile.reliability == ReliabilityPolicy.RELIABLE
                assert (info.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL) == latched


def test_a_sensor_declares_its_parameters(graph):
    node, settings = graph.sensor("a"), INTERFACE["settings"]
    names = [name for name, facts in settings["fleet"].items() if "sensor" in facts["used_by"]]
    assert [name for name in [*names, *settings["sensor"]] if not node.has_parameter(name)] == []


@pytest.mark.parametrize("model", ["ising", "gaussian"])
def test_a_fleet_resumes_from_its_checkpoints(tmp_path, model):
    folder = stored(tmp_path) / f"checkpoints_{model}"
    flags = ["--graph", "star:2", "--model", model, "--samples", 500, "--checkpoint-dir", folder]
    expect = ["--expect", folder / "estimates_after_500.csv"]
    done = command("run", *flags, *expect, "--out", tmp_path / "out")
    assert done.stderr.count("resumed 300 samples") == 2
    assert {row["samples"] for row in estimates(tmp_path / "out").values()} == {"500"}
