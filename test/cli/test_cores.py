"""Work that is shared with a fork."""

import os
import time

import numpy as np
import psutil
import pytest
from support.commands import printed
from support.data import simulate, write_table

from pl_consensus.cli import cores
from pl_consensus.cli.cores import on_two_cores

pytestmark = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="there is one core")


@pytest.fixture(autouse=True)
def _all_work_is_worth_sharing(monkeypatch):
    monkeypatch.setattr(cores, "_WORTH_SHARING", 0)
    before = psutil.Process().children()
    yield
    assert set(psutil.Process().children()) <= set(before)


def until(path):
    deadline = time.monotonic() + 30
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def shared(in_helper, sign, count=6):
    """Our second item waits until the helper has begun, so that both have a part."""
    parent = os.getpid()

    def work(item):
        if os.getpid() != parent:
            sign.touch()
            return in_helper(item)
        if item == 1:
            until(sign)
        return item

    return on_two_cores(work, range(count))


def test_the_results_keep_their_order(tmp_path):
    found = list(shared(float, tmp_path / "begun"))
    assert found == list(range(6))
    assert (type(found[0]), type(found[-1])) == (int, float)


@pytest.mark.parametrize("failure", [lambda _: os._exit(1), lambda x: 1 / 0, lambda x: lambda: x])
def test_what_the_helper_fails_to_do_is_done_here(tmp_path, failure):
    assert list(shared(failure, tmp_path / "begun")) == list(range(6))


def test_an_error_is_passed_on_and_a_helper_that_hangs_is_ended(tmp_path):
    with pytest.raises(ValueError, match="x"):
        list(on_two_cores(int, ["1", "2", "x", "4"]))
    results = shared(lambda _: time.sleep(600), tmp_path / "begun")
    assert (next(results), next(results)) == (0, 1)
    results.close()


@pytest.mark.parametrize("model", ["gaussian", "dynamic"])
def test_two_cores_write_what_one_does(tmp_path, monkeypatch, model):
    network, _, rows = simulate(model, "grid:2x3", 700)
    rows[np.random.default_rng(0).random(rows.shape) < 0.05] = np.nan
    rows[400:420, 2] += 30
    data = write_table(tmp_path / "data.csv", network.sensors, rows)
    flags = ["fit", data, "--model", model, "--graph", "grid:2x3", "--out"]
    printed(*flags, tmp_path / "two")
    monkeypatch.setattr(cores, "_WORTH_SHARING", np.inf)
    printed(*flags, tmp_path / "one")
    for name in ("estimates.csv", "predictions.csv", "filled.csv", "events.csv", "sensors.csv"):
        assert (tmp_path / "two" / name).read_text() == (tmp_path / "one" / name).read_text()
