import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import contextlib
import signal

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
