"""Whatever was written against a release keeps working. Later releases may only add."""

import inspect
import json
import runpy

import pytest
from support.data import ROOT
from support.release import INTERFACES, RELEASES, promised

import pl_consensus
from pl_consensus.cli.main import main
from pl_consensus.formats.settings.config import Config
from pl_consensus.ros.nodes import parameters
from pl_consensus.signals.declaration import settings_of

OWNERS = {
    "fleet": settings_of(Config),
    "sensor": parameters.SENSOR,
    "monitor": parameters.MONITOR,
    "source": parameters.SOURCE,
    "robot": parameters.ROBOT,
}


@pytest.mark.parametrize(("version", "command", "flags"), promised("flags"))
def test_commands_and_flags(version, command, flags, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert set(flags) <= set(capsys.readouterr().out.replace(",", " ").split())


@pytest.mark.parametrize(("version", "owner", "settings"), promised("settings"))
def test_settings_keep_their_defaults_and_take_what_they_took(version, owner, settings):
    for name, then in settings.items():
        now = OWNERS[owner][name]
        assert str(now.default) == then["default"], name
        assert set(then.get("used_by", ())) <= set(now.used_by), name
        assert now.live >= then.get("live", False), name
        for value in (*then.get("choices", ()), *then.get("limits", ())):
            assert now.parse(value) == value, name


@pytest.mark.parametrize(("version", "name", "fields"), promised("messages"))
def test_a_released_message_never_changes(version, name, fields):
    lines = (ROOT / f"msg/{name}.msg").read_text().splitlines()
    found = [" ".join(line.partition("#")[0].split()) for line in lines]
    assert list(filter(None, found)) == fields


@pytest.mark.parametrize("version", RELEASES)
def test_launch_files_and_statuses(version):
    interface = INTERFACES[version]
    assert set(interface["launch_files"]) <= {file.name for file in (ROOT / "launch").iterdir()}
    assert interface["statuses"].items() <= {s.name: s.value for s in pl_consensus.Status}.items()


@pytest.mark.parametrize(("version", "name", "members"), promised("library"))
def test_public_names_keep_their_members_and_arguments(version, name, members):
    assert name in pl_consensus.__all__
    for member, arguments in members.items():
        found = getattr(getattr(pl_consensus, name), member)
        if arguments is not None:
            now = [
                argument.name + "=" * (argument.default is not argument.empty)
                for argument in inspect.signature(found).parameters.values()
            ]
            assert now[: len(arguments)] == arguments, member
            assert all(added.endswith("=") for added in now[len(arguments) :]), member


@pytest.mark.parametrize("version", RELEASES)
def test_a_program_against_the_library_gives_what_it_gave(version):
    folder = RELEASES[version]
    found = runpy.run_path(str(folder / "program.py"))["main"](folder / "readings.csv")
    expected = json.loads((folder / "program.json").read_text())
    assert found.pop("refused", None) is expected.pop("refused", None)
    assert found.pop("types") == expected.pop("types")
    for case, facts in expected.items():
        for name, value in facts.items():
            near = value if name in ("sensors", "names") else pytest.approx(value, 1e-5, 1e-7)
            assert found[case][name] == near, (case, name)
