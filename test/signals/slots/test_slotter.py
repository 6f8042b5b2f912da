import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pl_consensus.signals.slots.slotter import Slotter

MS = 1_000_000


def slot(readings, period=100, max_delay=200):
    """(milliseconds, value) pairs in, and a dict of slots for each pass out."""
    dropped, passes = Counter(), [{}]
    slotter = Slotter(period * MS, max_delay * MS, dropped)
    for time, value in readings:
        slotter.add(round(time * MS), value)
    slotter.flush(final=True)
    for slots, values, through, jumped in slotter.drain():
        assert (np.diff(slots) > 0).all()
        assert not len(slots) or slots[-1] <= through
        passes += [{}] * jumped
        passes[-1] |= dict(zip(slots, values, strict=True))
    return (passes[0] if len(passes) == 1 else passes), dict(dropped)


def test_a_fast_sensor_gives_its_nearest_reading_and_a_slow_one_leaves_gaps():
    assert slot((t, t) for t in range(3, 300, 20)) == (
        {0: 3, 1: 103, 2: 203, 3: 283},
        {"surplus": 11},
    )
    assert slot([(10, 1), (290, 2), (620, 3)]) == ({0: 1, 3: 2, 6: 3}, {})


@pytest.mark.parametrize("phase", [0, 25, 49, 50, 51, 75])
def test_jitter_loses_next_to_nothing_and_keeps_two_sensors_in_step(phase):
    rng = np.random.default_rng(phase)
    a, b = (
        slot((100 * k + phase + rng.uniform(-10, 10), k) for k in range(1, 501))[0] for _ in "ab"
    )
    assert sum(a[k] == b.get(k) for k in a) >= 495


def test_order_is_restored_and_the_rest_is_counted_by_cause():
    times = [100, 300, 200, 200, 400, 500, 600, 700, 450, 800]
    readings = [*((t, t) for t in times), (900, math.nan), (1000, math.inf)]
    found, dropped = slot(readings)
    assert found == {k: 100 * k for k in range(1, 9)}
    assert dropped == {"repeated": 1, "late": 1, "not-finite": 2}


@pytest.mark.parametrize(("stray", "cause"), [(10**9, "future"), (0, "late")])
def test_one_wild_stamp_is_no_jump(stray, cause):
    times = [*range(5000, 6000, 100), stray, *range(6000, 7000, 100)]
    assert slot((t, t) for t in times) == ({k: 100 * k for k in range(50, 70)}, {cause: 1})


@pytest.mark.parametrize("lead", [2, 4, 6, 9, 60, 600, 5000])
def test_one_stamp_ahead_by_any_amount_is_no_jump(lead):
    times = [*range(0, 20_000, 1000), 19_500 + 1000 * lead, *range(20_000, 40_000, 1000)]
    found, dropped = slot(((t, t) for t in times), period=1000, max_delay=0)
    assert isinstance(found, dict)
    assert sum(dropped.values()) <= 5


def test_a_long_pause_and_a_loop_lose_nothing():
    times = [100, 200, 10**8, 10**8 + 100]
    assert slot((t, t) for t in times) == ({t // 100: t for t in times}, {})
    once = {k: 100 * k for k in range(20)}
    assert slot([(100 * k, v) for k, v in once.items()] * 2) == ([once, once], {})


@given(st.lists(st.integers(0, 3000) | st.integers(0, 10**7), max_size=60))
def test_every_reading_is_used_once_near_its_time_or_else_counted(times):
    found, dropped = slot((time, index) for index, time in enumerate(times))
    used = [
        item for each in ([found] if isinstance(found, dict) else found) for item in each.items()
    ]
    assert len({index for _, index in used}) == len(used) == len(times) - sum(dropped.values())
    assert all(abs(times[int(index)] - 100 * number) <= 75 for number, index in used)
