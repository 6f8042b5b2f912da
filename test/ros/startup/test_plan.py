from xml.etree import ElementTree

import pytest
from support.commands import printed

from pl_consensus.errors import InputError
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.ros.process import read_process
from pl_consensus.ros.startup.plan import plan_fleet, plan_robot


def config(folder, **settings):
    return load_config(None, {"graph": "star:6", "out": str(folder), **settings})


def kinds(plan):
    return [[node.kind for node in process.nodes] for process in plan.processes]


def test_sensors_share_processes_or_have_one_each(tmp_path):
    with plan_fleet(config(tmp_path)) as plan:
        assert kinds(plan) == [["monitor", "source"] + ["sensor"] * 6]
    with plan_fleet(config(tmp_path, processes=2)) as plan:
        assert kinds(plan) == [["monitor", "source"], ["sensor"] * 3, ["sensor"] * 3]
    with plan_fleet(config(tmp_path, processes=0)) as plan:
        assert kinds(plan)[1:] == [["sensor"]] * 6
        assert read_process(plan.processes[1].file)[0].namespace == "/fleet/s0"
    assert not plan.processes[0].file.exists()


def test_a_hub_with_a_memory_shares_its_process_with_few(tmp_path):
    for count, sizes in ((2, [8, 33]), (41, [1] * 41)):
        settings = {"graph": "star:41", "model": "dynamic", "processes": count}
        with plan_fleet(config(tmp_path, **settings)) as plan:
            assert [len(process.nodes) for process in plan.processes[1:]] == sizes


def test_a_sensor_is_told_of_its_neighbours_and_not_of_the_truth(tmp_path):
    with plan_fleet(config(tmp_path)) as plan:
        leaf = plan.processes[0].nodes[-1].parameters
    assert leaf["neighbours"] == ["s0"]
    assert not {"config", "truth", "known_field", "seed"} & leaf.keys()
    with plan_robot(config(tmp_path), ["s5"]) as alone:
        assert alone.processes[0].nodes[0].parameters == leaf
        assert alone.environment == {}


def test_a_robot_runs_its_share_in_one_process(tmp_path):
    (tmp_path / "f.yaml").write_text("edges: [[a, 'b, left'], [a, c], [c, d]]")
    with plan_robot(load_config(str(tmp_path / "f.yaml")), ["c, a", "b, left", "a"]) as plan:
        (process,) = plan.processes
    assert [node.parameters["name"] for node in process.nodes] == ["c", "a", "b, left"]


def test_relative_input_topics_can_be_in_the_robots_namespace(tmp_path):
    (tmp_path / "f.yaml").write_text("namespace: /barn\nsensors: {a: imu/data, b: /scan}")
    with plan_robot(load_config(str(tmp_path / "f.yaml")), ["a,b"], "robot_a") as plan:
        assert [(n.namespace, n.parameters["topic"]) for n in plan.processes[0].nodes[:2]] == [
            ("/barn/a", "/robot_a/imu/data"),
            ("/barn/b", "/scan"),
        ]


@pytest.mark.parametrize("middleware", ["rmw_cyclonedds_cpp", "rmw_zenoh_cpp"])
def test_loopback_is_not_claimed_for_other_middleware(tmp_path, monkeypatch, middleware):
    monkeypatch.setenv("RMW_IMPLEMENTATION", middleware)
    with plan_fleet(config(tmp_path)) as plan:
        assert not any(line.endswith(", on loopback") for line in plan.opening_lines())
        assert f"{middleware} is not confined to loopback" in plan.opening_lines()[0]


@pytest.mark.parametrize("name", ["ROS2_EASY_MODE", "FASTDDS_ENVIRONMENT_FILE", "ROS_STATIC_PEERS"])
def test_what_would_lead_off_loopback_is_blanked(tmp_path, monkeypatch, name):
    monkeypatch.setenv(name, "x")
    with plan_fleet(config(tmp_path)) as plan:
        assert plan.environment[name] == ""


def test_two_fleets_get_different_domains_or_else_different_namespaces(tmp_path, monkeypatch):
    with plan_fleet(config(tmp_path / "a")) as a, plan_fleet(config(tmp_path / "b")) as b:
        assert a.environment["ROS_DOMAIN_ID"] != b.environment["ROS_DOMAIN_ID"]
        assert a.environment["FASTDDS_DEFAULT_PROFILES_FILE"].endswith("loopback.xml")
    monkeypatch.setenv("ROS_DOMAIN_ID", "7")
    with plan_fleet(config(tmp_path / "a")) as a, plan_fleet(config(tmp_path / "b")) as b:
        assert a.config.namespace != b.config.namespace
        assert "ROS_DOMAIN_ID" not in a.environment


def test_a_fleet_of_many_processes_does_without_services_unless_asked(tmp_path):
    for settings, services in (
        ({}, True),
        ({"processes": 0}, False),
        ({"processes": 0, "services": "true"}, True),
    ):
        with plan_fleet(config(tmp_path, graph="star:44", **settings)) as plan:
            assert {node.services for each in plan.processes for node in each.nodes} == {services}


def test_what_a_fleet_cannot_do_is_refused(tmp_path):
    with (
        pytest.raises(InputError, match="pl-consensus fit"),
        plan_fleet(config(tmp_path, method="mle")),
    ):
        pass
    with pytest.raises(InputError, match="no sensor 's9'"), plan_robot(config(tmp_path), ["s9"]):
        pass


ROBOT = "model: dynamic\nsensors: {a: /imu, b: {topic: /scan, field: min(ranges)}, c: /odom}\n"


def test_without_names_a_robot_has_a_whole_fleet_in_its_own_namespace(tmp_path):
    (tmp_path / "f.yaml").write_text(f"{ROBOT}repair: [/imu]\ncheckpoint_dir: /saved")
    with plan_robot(load_config(str(tmp_path / "f.yaml")), [], "one") as plan:
        (process,) = plan.processes
    first, *_, robot = process.nodes
    assert process.name == "sensors"
    assert (first.namespace, first.parameters["topic"]) == ("/one/fleet/a", "/one/imu")
    assert first.parameters["checkpoint_dir"] == "/saved/one"
    assert robot.namespace == "/one/fleet"
    assert robot.parameters["repair"] == [{"a": {"topic": "/one/imu"}}]


def test_a_share_of_a_fleet_has_its_own_robot_node_and_repairs_only_its_own_topics(tmp_path):
    (tmp_path / "f.yaml").write_text(f"{ROBOT}repair: [/imu, /odom]")
    with plan_robot(load_config(str(tmp_path / "f.yaml")), ["c,b"]) as plan:
        first, _, robot = plan.processes[0].nodes
    assert robot.namespace == first.parameters["robot"] == "/fleet/c/robot"
    assert robot.parameters["repair"] == [{"c": {"topic": "/odom"}}]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"repair": ["/imu2"]}, "no sensor reads '/imu2'.*/imu"),
        ({"repair": ["/scan"]}, "nothing in /scan can be replaced"),
        ({"repair": ["/imu"], "model": "ising"}, "needs a model of numbers"),
    ],
)
def test_what_cannot_be_repaired_is_refused(tmp_path, settings, cause):
    (tmp_path / "f.yaml").write_text(ROBOT)
    fleet = load_config(str(tmp_path / "f.yaml"), {"out": str(tmp_path / "out"), **settings})
    with pytest.raises(InputError, match=cause), plan_fleet(fleet):
        pass
    assert not (tmp_path / "out").exists()


def test_a_secured_fleet_stays_in_the_domain_of_its_keys(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_SECURITY_ENABLE", "true")
    with plan_fleet(config(tmp_path, namespace="/secured")) as plan:
        assert "ROS_DOMAIN_ID" not in plan.environment


def test_every_enclave_fits_a_certificate_and_is_its_own(tmp_path):
    names = [f"left_front_wheel_encoder_velocity_{k}" for k in range(2)]
    (tmp_path / "edges.csv").write_text("source,target\n" + ",".join(names))
    (tmp_path / "f.yaml").write_text("graph: edges.csv\nnamespace: /warehouse_north/forklift_17_b")
    policy = ElementTree.fromstring(printed("policy", tmp_path / "f.yaml"))
    paths = [enclave.get("path") for enclave in policy.iter("enclave")]
    assert len(set(paths)) == len(paths) == 5 and max(map(len, paths)) == 64
