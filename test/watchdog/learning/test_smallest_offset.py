import numpy as np
import pytest
from support.watching import OneNeighbourhood

from pl_consensus.watchdog.coverage import Watch, coverage_of
from pl_consensus.watchdog.learning.calibration import calibrate
from pl_consensus.watchdog.learning.history import History
from pl_consensus.watchdog.verdicts import Fault

NAMES = ["a", "b", "c", "d", "alone"]


def readings(count, seed, noise):
    """Four sensors of one motion, each in its own units, and one that follows nothing."""
    rng = np.random.default_rng(seed)
    motion = np.sin(np.arange(count) / 9) + np.sin(np.arange(count) / 23)
    tied = motion[:, None] + noise * rng.normal(size=(count, 4))
    return np.column_stack([tied, rng.normal(size=count)]) * [50, 1, 2, 3, 0.01] + 273


@pytest.mark.parametrize(("noise", "sensitivity"), [(0.02, 1), (0.3, 1), (0.3, 0.5), (0.02, 0.5)])
@pytest.mark.parametrize(
    ("name", "watch", "fault"),
    [("a", Watch.CHECKED, Fault.OFFSET), ("alone", Watch.UNCHECKED, Fault.UNUSUAL)],
)
def test_the_stated_offset_is_where_alarms_begin(noise, sensitivity, name, watch, fault):
    history = History(len(NAMES), 0, binary=False)
    history.add(readings(2000, 0, noise))
    baseline = calibrate(NAMES, history.sample(), (), binary=False)
    (stated,) = coverage_of(
        [name], {name: baseline}, commands=(), sensitivity=sensitivity, binary=False
    )
    member = NAMES.index(name)

    def faults(offset):
        rows = readings(300, 1, noise)
        rows[100:, member] += offset
        detector = OneNeighbourhood(NAMES, baseline, sensitivity=sensitivity)
        return detector.alarms(rows).fault[150:, member]

    assert stated.watch is watch
    assert (faults(2 * stated.smallest_offset) == fault).mean() > 0.9
    assert not faults(stated.smallest_offset / 3).any()
