import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import collections
import contextlib
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from pl_consensus.ros.startup import isolation

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# No test's DDS traffic may leave loopback, whatever the shell has set.
os.environ.update(isolation.loopback_environment())
os.environ.pop("ROS_DOMAIN_ID", None)
# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

SITE = str(Path(__file__).parent / "support/site")
ROS_MODULES = ("rclpy", "launch_ros", "pl_consensus.msg")


def pytest_addoption(parser):
    parser.addoption(
        "--without-ros", action="store_true", help="hide ROS, so that the tests that need it skip"
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep every third case of a `thinned` test, along diagonals, so that no parameter is fixed."""
    counts = collections.Counter()
    for item in items:
        if item.get_closest_marker("thinned") and not item.get_closest_marker("long"):
            index = counts[item.function]
            counts[item.function] += 1
            if (index + index // 3) % 3:
                item.add_marker(pytest.mark.long)


def pytest_configure(config):
    if config.getoption("without_ros"):
        # A module that is None in `sys.modules` cannot be imported.
        sys.modules.update(dict.fromkeys(ROS_MODULES))


@pytest.fixture(autouse=True)
def _do_without(request):
    """Apply `--without-ros` to a test's processes."""
    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("without_ros"):
            patch.setenv("PYTHONPATH", SITE, prepend=os.pathsep)
            patch.setenv("TEST_WITHOUT_ROS", " ".join(ROS_MODULES))
        yield


@pytest.fixture(scope="session")
def domain():
    """A ROS domain of this worker's own, with rclpy started in it."""
    rclpy = pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    with contextlib.ExitStack() as stack:
        number = isolation.free_domain(stack)
        rclpy.init(domain_id=int(number))
        yield number
        rclpy.shutdown()


@pytest.fixture
def graph(domain):
    """Real nodes in this process, spun by the test."""
    from support.nodes import Graph

    with contextlib.closing(Graph()) as nodes:
        yield nodes
