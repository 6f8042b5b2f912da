"""What each release offered and wrote."""

import shutil

import yaml

from support.data import ROOT

RELEASES = {
    "0.1.0": ROOT / "test/promises/release_1",
    "0.2.0": ROOT / "test/promises/release_2",
    "0.3.0": ROOT / "test/promises/release_3",
}
INTERFACES = {
    version: yaml.safe_load((folder / "interface.yaml").read_text())
    for version, folder in RELEASES.items()
}


def promised(part):
    """(version, name, what was promised) for each entry in one part of the interfaces."""
    return [
        (version, name, entry)
        for version, interface in INTERFACES.items()
        for name, entry in interface[part].items()
    ]


def stored(folder, version):
    """A copy of a release's files, which a test may write into."""
    return shutil.copytree(RELEASES[version], folder / "stored")
