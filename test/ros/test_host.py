"""Processes of nodes: their scheduling, their sockets, their enclaves, and how they end."""

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from importlib.metadata import version
from xml.etree import ElementTree

import psutil
from support.commands import COMMAND, command, estimates, logged_samples, printed, started, wait_for
from support.data import ROOT

from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.ros.startup.plan import plan_fleet

# Humble's executor, and sensors whose ticks together take far longer than their period.
OVERLOADED = """
import sys, time
sys.modules["rclpy.experimental"] = None
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.ros.host import main
tick = Sensor.tick
Sensor.tick = lambda self, now: time.sleep(0.06) or tick(self, now)
sys.exit(main())
"""


@pytest.mark.long
def test_an_overloaded_single_threaded_executor_serves_every_node(tmp_path):
    settings = {"graph": "star:6", "samples": 100, "out": str(tmp_path), "batch_period": 0.05}
    with plan_fleet(load_config(None, settings | {"method": "max-diagonal"})) as plan:
        words = [sys.executable, "-c", OVERLOADED, plan.processes[0].file]
        subprocess.run(words, env=os.environ | plan.environment, timeout=90, check=True)
    assert {row["samples"] for row in estimates(tmp_path).values()} == {"100"}


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
@pytest.mark.long
def test_a_recording_outlasts_a_kill(tmp_path, storage):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    bag, out = tmp_path / "run#1", tmp_path / "out"
    flags = ["--graph", "star:3", "--rate", 20, "--record", bag, "--storage", storage]
    with started("run", *flags, "--out", out) as process:
        wait_for(lambda: logged_samples(out) >= 1000)
        (host,) = psutil.Process(process.pid).children()
        host.kill()
        process.wait(30)
    printed("fit", bag, "--out", tmp_path / "fit", "--predictions", "false")
    assert min(int(row["samples"]) for row in estimates(tmp_path / "fit").values()) >= 400
    assert {path.name for path in tmp_path.iterdir()} == {"run#1", "out", "fit"}


@pytest.mark.parametrize("whose", ["command", "host"])
def test_ctrl_c_while_the_imports_run_gives_no_traceback(tmp_path, whose):
    def importing():
        parent = psutil.Process(process.pid)
        each = [parent] if whose == "command" else parent.children()
        return any(
            "numpy" in part.path
            for one in each
            if (whose == "host") == ("pl_consensus.ros.host" in one.cmdline())
            for part in one.memory_maps()
        )

    with started("run", "--graph", "star:3", "--rate", 1, "--out", tmp_path) as process:
        while not importing():
            time.sleep(0.002)
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=60)[0]
    assert "Traceback" not in said
    assert process.returncode == 130


@pytest.mark.long
def test_a_live_monitor_prints_only_news(tmp_path):
    (tmp_path / "f.yaml").write_text("model: gaussian\nnetwork: loopback\nsensors: {a: /x, b: /y}")
    with started("run", tmp_path / "f.yaml", "--out", tmp_path / "out") as process:
        log = tmp_path / "out/error.csv"
        wait_for(lambda: log.exists() and len(log.read_text().splitlines()) > 4)
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=60)[0]
    assert said.count("sensors 2/2") == 1


def test_a_fleet_that_says_loopback_binds_nothing_else_and_has_enclaves_of_the_policy(
    graph, domain, tmp_path
):
    (file := tmp_path / "f.yaml").write_text(
        f"namespace: {graph.namespace}\ngraph: star:3\nrate: 1\nprocesses: 2\nrecord: bag\nout: out"
    )
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    allowed = {
        (profile.get("node"), profile.get("ns"), enclave.get("path"))
        for enclave in ElementTree.fromstring(printed("policy", file)).iter("enclave")
        for profile in enclave.iter("profile")
    }
    # The command must make its own arrangements, and gets no hint of the distribution.
    unset = [f"--unset={name}" for name in os.environ if name.startswith(("FAST", "ROS_DISTRO"))]
    with started("run", file, program=["env", *unset, *COMMAND], ROS_DOMAIN_ID=domain) as process:
        wait_for(lambda: logged_samples(tmp_path / "out"))
        hosts = psutil.Process(process.pid).children()
        assert {c.laddr.ip for host in hosts for c in host.net_connections()} == {"127.0.0.1"}

        def nodes():
            # DDS may still remember the nodes of earlier tests.
            found = graph.probe.get_node_names_and_namespaces_with_enclaves()
            ours = (node for node in found if f"{node[1]}/".startswith(f"{graph.namespace}/"))
            return {node for node in ours if node[0] != "probe"}

        graph.until(lambda: len(nodes()) == 6)
        assert nodes() <= allowed
        assert "on loopback" in process.stdout.readline()


def test_a_middleware_or_keys_that_are_lacking_get_a_clear_message(tmp_path):
    run = ["run", "--graph", "star:3", "--samples", 10, "--out", tmp_path / "out"]
    said = command(*run, code=2, env=os.environ | {"RMW_IMPLEMENTATION": "rmw_other_cpp"}).stderr
    assert "'rmw_other_cpp', which this ROS 2 install lacks" in said
    security = {"ENABLE": "true", "STRATEGY": "Enforce", "KEYSTORE": str(tmp_path)}
    variables = {f"ROS_SECURITY_{name}": value for name, value in security.items()}
    assert "It needs keys" in command(*run, code=2, env=os.environ | variables).stderr


def test_the_profile_for_lossy_links_is_understood_by_this_fast_dds(tmp_path):
    texts = [(ROOT / f"config/lossy_network{end}.xml").read_text() for end in ("", "_fastdds2")]
    new, old = (text.partition("-->")[2] for text in texts)
    in_both = re.sub(r" *<!-- ROS 2 matches.*</propertiesPolicy>\n", "", new, flags=re.DOTALL)
    assert in_both == old.replace("heartbeatPeriod", "heartbeat_period")
    text = new if int(version("rclpy").split(".")[0]) >= 8 else old
    local = "<interfaceWhiteList><address>127.0.0.1</address></interfaceWhiteList>"
    (file := tmp_path / "p.xml").write_text(text.replace("</type>", "</type>" + local))
    script = "import rclpy; rclpy.init(); rclpy.create_node('n')"
    environment = {k: str(file) if "PROFILES_FILE" in k else v for k, v in os.environ.items()}
    # A profile that is not understood would leave DDS on every interface.
    apart = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && "$@"', "sh"]
    if not shutil.which("unshare") or subprocess.run([*apart, "true"]).returncode:
        pytest.skip("no network namespace can be made")
    done = subprocess.run(
        [*apart, sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, "XMLPARSER" in done.stdout + done.stderr) == (0, False)
