"""The manual against the code. `sh` and `python` blocks are run, and `bash` blocks only parsed."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support.cases import long
from support.data import ROOT

import pl_consensus
from pl_consensus import limits
from pl_consensus.cli.parser import build_parser
from pl_consensus.fleet.description import describe
from pl_consensus.formats.settings.config import Config
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.model.status import MEANINGS
from pl_consensus.ros import topics
from pl_consensus.ros.nodes import parameters
from pl_consensus.signals.declaration import settings_of
from pl_consensus.signals.settings import SensorConfig

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(path, language):
    return re.findall(rf"^```{language}\n(.*?)^```", path.read_text(encoding="utf-8"), re.M | re.S)


def pages_with(language):
    return pytest.mark.parametrize(
        "path", [p for p in PAGES if blocks(p, language)], ids=lambda p: p.name
    )


def table(settings):
    """The rows that the reference must have. On a mismatch, pytest shows the ones to paste."""
    rows = []
    for name, setting in settings.items():
        default = str(setting.default).lower() if setting.default not in ("", ()) else ""
        low, high = setting.limits
        values = ", ".join(setting.choices) or (
            f"{low:g} to {high:g}" if high < float("inf") else ""
        )
        where = " ".join([*setting.used_by, *["live"] * setting.live])
        cells = [
            f"`{name}`",
            default,
            values,
            *[where] * (name in settings_of(Config)),
            setting.description,
        ]
        rows.append(f"| {' | '.join(cell.replace('|', chr(92) + '|') for cell in cells)} |")
    return "\n".join(rows) + "\n\n"


def own(node):
    return {
        n: s for n, s in node.items() if n not in settings_of(Config) | settings_of(SensorConfig)
    }


@pytest.mark.parametrize(
    "settings",
    [settings_of(Config), settings_of(SensorConfig), own(parameters.SENSOR), parameters.MONITOR],
)
def test_the_reference_lists_every_setting_and_no_other(settings):
    assert "---|\n" + table(settings) in page("configuration.md")


def test_the_reference_lists_every_command_with_its_own_flags(capsys):
    def help_of(*words):
        with pytest.raises(SystemExit, match="0"):
            build_parser().parse_args([*words, "--help"])
        return capsys.readouterr().out

    section = page("configuration.md").partition("## Commands")[2].partition("## ")[0]
    listed = dict(re.findall(r"^\| `(\w+)` \|.*\|(.*)\|$", section, re.MULTILINE))
    assert set(listed) == set(re.findall(r"^    (\w+)", help_of(), re.MULTILINE))
    settings = {"--" + name.replace("_", "-") for name in settings_of(Config)}
    for command, cell in listed.items():
        flags = set(re.findall(r"^  (--[\w-]+)", help_of(command), re.MULTILINE))
        assert flags - settings <= set(re.findall(r"--[\w-]+", cell)) <= flags, command


def test_the_reference_lists_every_topic_with_its_type_and_qos():
    declared = {t for t in vars(topics).values() if isinstance(t, topics.Topic)} | {*topics.PLOTS}
    rows = re.findall(
        r"^\| `(\S+)` \| `(\w+/msg/\w+)` \| (\d+)(, latched)? \|", page("topics.md"), re.M
    )
    assert {
        topics.Topic(name, kind, int(depth), bool(latched)) for name, kind, depth, latched in rows
    } == declared
    for name in [
        *topics.SERVICES,
        *topics.MUTING,
        *(file.stem for file in (ROOT / "msg").glob("*.msg")),
    ]:
        assert re.search(rf"[`/]{name}`", page("topics.md")), name


def test_limits_statuses_and_public_names_are_documented():
    for name, value in vars(limits).items():
        if name.endswith("_BYTES"):
            assert re.search(
                rf"\b({value >> 20} MiB|{value >> 30} GiB)", page("configuration.md")
            ), name
        elif name.startswith("MAX_"):
            assert (f"{value:,}" if isinstance(value, int) else f"{value:g}") in page(
                "configuration.md"
            ), name
    for status, meaning in MEANINGS.items():
        assert f"| `{status}` | {meaning} |" in page("files.md")
    for name in pl_consensus.__all__:
        assert f"`{name}" in page("library.md")


@pytest.mark.parametrize(
    "path",
    [
        path if path.name == "README.md" else long(path)
        for path in PAGES
        if blocks(path, "sh") and not path.name.startswith("first_")  # See demo/test_tutorial.py.
    ],
    ids=lambda path: path.name,
)
def test_the_commands_run(path, tmp_path):
    pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    (tmp_path / "config").symlink_to(ROOT / "config")
    define = f'pl-consensus() {{ {shlex.quote(sys.executable)} -m pl_consensus "$@"; }}\n'
    script = define + "".join(blocks(path, "sh"))
    if "--record" in script:
        pytest.importorskip("rosbags", reason="rosbags is not installed")
    folders = [os.environ.get("PYTHONPATH", ""), *sys.path]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


@pages_with("python")
def test_the_python_runs(path):
    names = {}
    exec("".join(blocks(path, "python")), names)
    assert names["model"].estimates_


@pytest.mark.long
def test_the_benchmarks_import_only_what_exists():
    pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    names = ", ".join(path.stem for path in (ROOT / "benchmark").glob("*.py"))
    subprocess.run([sys.executable, "-c", f"import {names}"], cwd=ROOT / "benchmark", check=True)


@pages_with("yaml")
def test_the_fleet_files_load(path, tmp_path):
    for text in blocks(path, "yaml"):
        (tmp_path / "fleet.yaml").write_text(text)
        assert describe(load_config(str(tmp_path / "fleet.yaml"))).network.terms


@pages_with("(?:ba)?sh")
def test_the_commands_use_what_exists(path):
    lines = "".join(blocks(path, "(?:ba)?sh")).replace("\\\n", " ").splitlines()
    arguments = {*settings_of(Config, "run"), "config", "sensor", "use_sim_time", "use_respawn"}
    arguments |= {"fleet", "sensors"}
    for words in (shlex.split(line, comments=True) for line in lines):
        if ">" in words:
            words = words[: words.index(">")]
        if words[:1] == ["pl-consensus"]:
            assert build_parser().parse_args(words[1:]).command
        elif words[:3] == ["ros2", "launch", "pl_consensus"]:
            assert (ROOT / "launch" / words[3]).is_file()
            assert {word.partition(":=")[0] for word in words[4:]} <= arguments
        elif words[:1] == ["make"]:
            assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_and_named_files_exist(path):
    text = path.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        file = path.parent / target if target else path
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for name in re.findall(r"\b((?:benchmark|test|config|docs)/[\w/]+\.\w+)", text):
        assert Path(ROOT, name).exists(), name
