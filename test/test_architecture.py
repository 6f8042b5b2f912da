"""The layout and the direction of imports, as `docs/architecture.md` states them."""

import ast
import re

import pytest
from support.data import ROOT

PACKAGE = ROOT / "pl_consensus"
PAGE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
#: From the page's table: each layer, and the layers that it may import.
LAYERS = {
    name: set(re.findall(r"`(\w+)`", allowed))
    for name, allowed in re.findall(r"^\| `(\w+)(?:/|\.py)` \|.*\|(.*)\|$", PAGE, re.M)
}
#: From its second table: each folder within a layer, and those that it must not import.
FOLDERS = {
    name: set(re.findall(r"`([\w/]+)`", barred))
    for name, barred in re.findall(r"^\| `(\w+/\w+)/` \|.*\|(.*)\|$", PAGE, re.M)
}
CORE = ("model", "signals", "consensus", "watchdog", "compat", "protocol")
OUTSIDE_WORLD = {
    "os",
    "io",
    "pathlib",
    "time",
    "datetime",
    "socket",
    "subprocess",
    "secrets",
    "random",
}
ROS = re.compile(r"rclpy|launch|launch_ros|rcl_interfaces|\w+_(msgs|srvs)|pl_consensus\.msg")
FILES = [path for path in sorted(PACKAGE.rglob("*.py")) if path.parent.name != "msg"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path}: a relative import would hide from this test"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def test_the_page_names_every_part_of_the_package_in_an_order_without_cycles():
    assert {layer_of(path) for path in FILES} - {"__init__", "__main__"} == set(LAYERS)
    for index, allowed in enumerate(LAYERS.values()):
        assert allowed <= set(list(LAYERS)[:index])
    assert [name for name in LAYERS if name in (*CORE, "ros", "cli")] == [*CORE, "ros", "cli"]


def test_neither_half_imports_the_other():
    assert LAYERS["consensus"] | LAYERS["watchdog"] == {"model", "signals"}
    assert "protocol" not in LAYERS["formats"]


def folders(top, files):
    return {str(path.parent.relative_to(top)) for path in files} - {"."}


def test_the_page_names_every_folder_and_the_tests_mirror_them():
    own = folders(PACKAGE, FILES)
    assert {name for name in own if "/" in name} == set(FOLDERS)
    assert folders(ROOT / "test", (ROOT / "test").rglob("test_*.py")) == own | {"promises"}


@pytest.mark.parametrize("folder", FOLDERS)
def test_the_folders_of_a_layer_stay_apart(folder):
    for path in (PACKAGE / folder).glob("*.py"):
        assert not FOLDERS[folder] & {"/".join(n.split(".")[1:3]) for n in imports(path)}, path


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    allowed = LAYERS[layer] | {layer, "errors", "limits", "__version__", "msg", "_kernels"}
    for path in (path for path in FILES if layer_of(path) == layer):
        for top, second in ([*name.split("."), ""][:2] for name in imports(path)):
            assert top != "pl_consensus" or second in allowed, f"{path} imports {second}"
            assert layer == "ros" or not (ROS.fullmatch(top) or ROS.fullmatch(f"{top}.{second}")), (
                path
            )
            assert layer not in CORE or top not in OUTSIDE_WORLD, f"{path} imports {top}"
