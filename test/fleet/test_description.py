from dataclasses import replace

import pytest
from support.data import ROOT

from pl_consensus.fleet.description import describe
from pl_consensus.formats.settings.fleet_file import dump_config, load_config


@pytest.mark.parametrize(
    "path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda path: path.name
)
def test_each_example_describes_a_fleet_and_survives_being_written_out(path, tmp_path):
    fleet = describe(load_config(str(path), {"out": "/results"}))
    assert fleet.network.terms
    (tmp_path / "fleet.yaml").write_text(dump_config(fleet.config))
    again = load_config(str(tmp_path / "fleet.yaml"))
    assert replace(again, origin="", given=None) == replace(fleet.config, origin="", given=None)
