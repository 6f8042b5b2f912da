"""What a command imports, in a process that does without nothing."""

import subprocess
import sys


def test_the_launcher_of_a_robot_leaves_the_large_libraries_alone():
    script = "import sys, pl_consensus.cli.main, pl_consensus.cli.run; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "pl_consensus.ros.startup.plan" in loaded
    assert not {"networkx", "scipy", "matplotlib", "rosbags", "pyarrow"} & set(loaded)
