"""What release 0.1.0 offered and wrote."""

import shutil

import yaml

from support.data import ROOT

RELEASE = ROOT / "test/promises/release_1"
INTERFACE = yaml.safe_load((RELEASE / "interface.yaml").read_text())


def stored(folder):
    """A copy of the release's files, which a test may write into."""
    return shutil.copytree(RELEASE, folder / "stored")
