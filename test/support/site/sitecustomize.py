"""Python runs this at the start of each process that has this folder on its PYTHONPATH.

`conftest.py` puts it there, to tell the processes of a test what to do without.
"""

import os
import sys

if os.environ.get("TEST_WITHOUT_ROS"):
    sys.modules.update(dict.fromkeys(os.environ["TEST_WITHOUT_ROS"].split()))
