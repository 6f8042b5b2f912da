"""Alarms over DDS."""

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger
from support.commands import command, printed
from support.data import read_csv, rooms, write_table

from pl_consensus import msg
from pl_consensus.formats.results.model import read_stored
from pl_consensus.ros.nodes.convert import packed

EDGES = "source,target\na,b\nb,c\nd,e\ne,f\na,d\nb,e\nc,f\n"


@pytest.mark.long
def test_beside_a_dead_sensor_the_hot_one_alone_is_blamed_as_in_fit(tmp_path):
    rows = rooms(2500)[1]
    rows[1500:, 1], rows[3, 0] = np.nan, 65535
    rows[1800:2300, 4] += 15
    (tmp_path / "edges.csv").write_text(EDGES)
    flags = [write_table(tmp_path / "t.csv", "abcdef", rows), "--model", "dynamic"]
    flags += ["--graph", tmp_path / "edges.csv", "--out"]
    command("run", "--processes", 2, "--data", *flags, tmp_path / "run")
    printed("fit", *flags, tmp_path / "fit")
    for folder, early in (("run", []), ("fit", [("a", "spike", "4")])):
        events = read_csv(tmp_path / folder / "events.csv")
        found = [(event["sensor"], event["fault"], event["last_row"]) for event in events]
        assert found == [*early, ("b", "silent", "2500"), ("e", "offset", "2300")]
        assert (events[-1]["first_row"], float(events[-1]["size"])) == (
            "1801",
            pytest.approx(15, abs=0.2),
        )
        assert "e: offset of +1" in (tmp_path / folder / "report.html").read_text()
    run, fit = (
        read_stored(str(tmp_path / each), "dynamic").saved.baselines for each in ("run", "fit")
    )
    assert run.keys() == set("abcdef")
    for name, baseline in run.items():
        order = [baseline.members.index(member) for member in fit[name].members]
        np.testing.assert_allclose(baseline.usual.scale[order], fit[name].usual.scale, 0.05)
        np.testing.assert_allclose(baseline.usual.error[order], fit[name].usual.error, 0.15)


def test_diagnostics_the_clean_topic_the_live_setting_and_accept(graph):
    rows, names, sent = rooms(2000, graph="grid:1x3")[1], "abc", 0
    near = {"a": "b", "b": "ac", "c": "b"}
    nodes = [graph.sensor(name, near[name], model="dynamic", period=1.0) for name in names]
    inputs = [graph.probe.create_publisher(msg.InputBatch, f"{name}/input", 64) for name in names]
    clean, statuses = (
        graph.collect(msg.Reading, "b/clean", 2000),
        graph.collect(DiagnosticArray, "/diagnostics"),
    )
    accept = graph.probe.create_client(Trigger, "b/accept")
    graph.until(lambda: all(publisher.get_subscription_count() for publisher in inputs))
    graph.until(lambda: all(peer.linked for node in nodes for peer in node.sensor.peers.values()))

    def play(count, offset):
        nonlocal sent
        slots, sent = np.arange(sent, sent + count), sent + count
        for publisher, column in zip(inputs, (rows[slots] + [0, offset, 0]).T, strict=True):
            batch = msg.InputBatch(
                slots=packed("q", slots), values=packed("d", column), through=sent - 1
            )
            publisher.publish(batch)
        graph.until(lambda: clean and clean[-1].header.stamp.sec == sent - 1)
        graph.spin(0.1)
        return clean[-1].value - rows[sent - 1, 1]

    def warnings():
        own = (s for m in statuses for s in m.status if graph.namespace[1:] in s.name)
        return [
            (s.hardware_id, {v.key: v.value for v in s.values})
            for s in own
            if "suspect" in s.message
        ]

    assert [play(400, 0) for _ in range(4)] == [0] * 4
    assert nodes[1].set_parameters([Parameter("sensitivity", value=0.001)])[0].successful
    assert [play(10, 8), play(190, 0)] == pytest.approx([8, 0])
    assert nodes[1].set_parameters([Parameter("sensitivity", value=1)])[0].successful
    assert play(50, 8) == pytest.approx(0, abs=1.5)
    graph.until(lambda: warnings() and warnings()[-1][1]["fault"] == "offset")
    sensor, facts = warnings()[-1]
    assert (sensor, facts["fault"], float(facts["start"])) == ("b", "offset", 1800)
    assert float(facts["size"]) == pytest.approx(8, abs=0.5)
    graph.until(
        lambda: (
            accept.service_is_ready()
            and graph.probe.count_subscribers(f"{graph.namespace}/b/alarm") == 2
        )
    )
    answer = accept.call_async(Trigger.Request())
    graph.until(
        lambda: answer.done() and not any(node.sensor.learning.learner.samples for node in nodes)
    )
    assert answer.result().success
    assert play(50, 8) == pytest.approx(8)
