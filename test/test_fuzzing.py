"""Damaged input gives a result or a clear error, soon and in little memory."""

import contextlib
import os
import random
import resource
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from support.cases import long

from pl_consensus.errors import InputError
from pl_consensus.fleet.description import describe, open_fleet
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.signals.fields.syntax import parse_field

TIMES = [f"2024-03-{day:02}T10:00:00Z" for day in range(1, 13)]
SEEDS = {
    "table": [
        "time,a,b\n" + "".join(f"{t},{k}.5,{-k}\n" for k, t in enumerate(TIMES)),
        "Date;Time;a;b\n" + "".join(f"{k}/02/2024;1:0{k} PM;1,{k};\n" for k in range(1, 9)),
        "entity_id,state,last_changed\n"
        + "".join(f"s.{k % 2},{k},{t}\n" for k, t in enumerate(TIMES)),
        "__time,a,b\n" + "".join(f"170000000{k}.1,{k},\n170000000{k}.2,,{k}\n" for k in range(8)),
        "year month day a\n" + "".join(f"61 1 {k} {k}\n" for k in range(1, 9)),
    ],
    "graph": [
        "source,target,weight\na,b,1\nb,c,0\na|b|c,,\n",
        ",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n",
        "name,latitude,longitude\na,51d56'N,10.2\nb,52,-9\nc,53.1,3°15'36W\n",
        '<graphml><graph><node id="a"/><node id="b"/><edge source="a" target="b"/></graph>'
        "</graphml>",
    ],
    "field": [
        "rate(min(ranges[-15:15]))",
        "velocity['left wheel']",
        "pose.points[3].orientation.yaw",
    ],
    "fleet": [
        "model: dynamic\nperiod: 0.5\nmissing: [-1]\nsensors:\n"
        "  a: &s {topic: /a, field: 'x[0]', wrap: 6}\n"
        "  b: {<<: *s, minimum: 2}\nedges:\n  - [a, b]\n",
        "version: 1\ngraph: grid:2x2\nhalf_life: 10\nthreshold: median\n",
    ],
}
PIECES = [
    *",;:\t\n \"'#|[]{}&*<>-+.eTZ/0\0é٣²",
    "9" * 30,
    "1e308",
    "nan",
    "-inf",
    "\n\n",
    "<<: ",
    "0000",
    "time",
    "!!",
]


def damaged(text, rng):
    for _ in range(rng.randint(1, 4)):
        at, length = rng.randrange(len(text) + 1), rng.choice([0, 1, 1, 3, 20])
        other = rng.randrange(len(text) + 1)
        text = (
            text[:at]
            + rng.choice(["", rng.choice(PIECES), text[other : other + 25]])
            + text[at + length :]
        )
    return text


def parse(kind, text, file, rng):
    file.write_text(text, encoding="utf-8")
    if kind == "field":
        parse_field(text)
    elif kind == "fleet":
        describe(load_config(str(file)))
    elif kind == "graph":
        describe(load_config(None, {"graph": str(file), "nearest": int("lat" in text)}))
    else:
        settings = {
            "data": str(file),
            "model": rng.choice(["dynamic", "gaussian"]),
            "period": rng.choice([0, 0, 3600 if "2024" in text else 2]),
        }
        with open_fleet(load_config(None, settings)) as fleet:
            assert len(fleet.clock.texts(0, fleet.length)) == sum(map(len, fleet.rows()))


def fuzz(kind, file, rounds):
    warnings.simplefilter("error")
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    for seed in range(rounds):
        rng = random.Random(seed)
        text = damaged(rng.choice(SEEDS[kind]), rng)
        signal.setitimer(signal.ITIMER_VIRTUAL, 5)
        with contextlib.suppress(InputError):
            parse(kind, text, file, rng)


@pytest.mark.parametrize("rounds", [250, long(2500)])
@pytest.mark.parametrize("kind", SEEDS)
@pytest.mark.thinned
def test_parsers(kind, rounds, tmp_path):
    file, limits = (
        tmp_path / "input",
        {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
    )
    done = subprocess.run(
        [sys.executable, __file__, kind, file, str(rounds)],
        env=os.environ | limits,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, f"{file.read_text()!r}\n{done.stderr}"


def test_nested_merges_are_refused(tmp_path):
    lines = ["sensors:", "  s0: &s0 {topic: /a}"]
    lines += [f"  s{k}: &s{k} {{{', '.join([f'<<: *s{k - 1}'] * 150)}}}" for k in range(1, 5)]
    (tmp_path / "fleet.yaml").write_text("\n".join(lines))
    with pytest.raises(InputError, match="expand to over the limit of 1,000,000"):
        load_config(str(tmp_path / "fleet.yaml"))


if __name__ == "__main__":
    fuzz(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
