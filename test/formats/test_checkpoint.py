import pickle
import resource
import signal
from pathlib import Path

import numpy as np
import pytest
from support.data import simulate
from support.schedule import Schedule

from pl_consensus.formats import checkpoint
from pl_consensus.formats.checkpoint import Checkpoint
from pl_consensus.model.families import FAMILIES

IDENTITY = {"sensor": "s0", "terms": [("s0", "s1")]}
#: The local estimates at the time that the stored checkpoints were written.
STORED = {"ising": [0.0773271, 0.3693634], "gaussian": [0.0735823, 0.7716163, -0.2357336]}


def never_inherit(terms, state):
    pytest.fail("the terms are the same, so there is no earlier state")


def learnt(family="ising"):
    network, _, rows = simulate(family, "star:2", 300)
    fleet = Schedule(network, family).start().play(rows)
    return fleet.sensors["s0"], Schedule(network, family).start().sensors["s0"]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_round_trip(tmp_path, family):
    old, new = learnt(family)
    file = Checkpoint(tmp_path / "deep/s0.npz", IDENTITY)
    assert file.load(new.restore, never_inherit) == ""
    file.save(old.state(9))
    assert file.load(new.restore, never_inherit) == ""
    assert new.learning.learner.current().fit().votes == old.learning.learner.current().fit().votes


@pytest.mark.parametrize("family", STORED)
def test_a_checkpoint_of_version_1_still_opens(tmp_path, family):
    (tmp_path / "s0.npz").write_bytes(
        Path(__file__).with_name(f"checkpoint_v1_{family}.npz").read_bytes()
    )
    _, new = learnt(family)
    assert Checkpoint(tmp_path / "s0.npz", IDENTITY).load(new.restore, never_inherit) == ""
    assert new.learning.learner.samples == 300
    np.testing.assert_allclose(new.learning.learner.fit().point, STORED[family], atol=1e-6)


def flip(data):
    return data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :]


@pytest.mark.parametrize(
    "spoil", [lambda d: d[:-100], flip, lambda d: b"", lambda d: pickle.dumps({"a": 1})]
)
def test_a_damaged_file_is_set_aside_and_never_overwritten(tmp_path, spoil):
    old, new = learnt()
    file = Checkpoint(tmp_path / "s0.npz", IDENTITY)
    for number in (1, 2):
        file.save(old.state(9))
        file.path.write_bytes(damaged := spoil(file.path.read_bytes()))
        assert f"kept as s0.npz.rejected-{number}" in file.load(new.restore, never_inherit)
        assert (tmp_path / f"s0.npz.rejected-{number}").read_bytes() == damaged
    assert new.learning.learner.samples == 0


@pytest.mark.parametrize(
    ("identity", "version", "changes", "cause"),
    [
        ({**IDENTITY, "sensor": "s7"}, 1, {}, "its sensor is 's7', not 's0'"),
        (IDENTITY, 2, {}, "of version 1"),
        (IDENTITY, 1, {"model_counts": np.full(4, np.nan)}, "'counts'"),
        (IDENTITY, 1, {"rows": np.array([object()])}, "allow_pickle"),
    ],
)
def test_a_foreign_file_is_set_aside_with_the_reason(
    tmp_path, monkeypatch, identity, version, changes, cause
):
    old, new = learnt()
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "CHECKPOINT_VERSION", version)
        Checkpoint(tmp_path / "s0.npz", identity).save(old.state(9) | changes)
    assert cause in Checkpoint(tmp_path / "s0.npz", IDENTITY).load(new.restore, never_inherit)
    assert new.learning.learner.samples == 0


def test_a_write_that_runs_out_of_room_leaves_the_last_checkpoint(tmp_path):
    old, new = learnt()
    file = Checkpoint(tmp_path / "s0.npz", IDENTITY)
    file.save(old.state(9))
    limits, handler = (
        resource.getrlimit(resource.RLIMIT_FSIZE),
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            file.save(old.state(9))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert list(tmp_path.iterdir()) == [file.path]
    assert file.load(new.restore, never_inherit) == ""
    assert new.learning.learner.samples == 300
