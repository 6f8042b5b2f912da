"""Rows from live channels, on a clock that the test turns."""

from collections import Counter

import numpy as np
import pytest

from pl_consensus.signals.settings import SensorConfig
from pl_consensus.signals.slots import DEPTH
from pl_consensus.signals.slots.channel import Channel
from pl_consensus.signals.slots.live_rows import LiveRows
from pl_consensus.signals.slots.slotter import Slotter

PERIOD, MAX_DELAY = 0.1, 0.2
SECOND = 10**9
EPOCH = 1000


class Stream:
    """Each reading is the number of its slot. The node's clock is `EPOCH` at the start."""

    def __init__(self, *samplings):
        owns = [SensorConfig(topic="/t", sampling=each) for each in samplings]
        self.channels = [Channel(own, PERIOD, MAX_DELAY, Counter()) for own in owns]
        self.live = LiveRows(self.channels, PERIOD, MAX_DELAY)
        self.now = 0.0
        self.blocks = []

    @property
    def clock(self):
        return round((EPOCH + self.now) * SECOND)

    def add(self, column, value, stamp):
        self.channels[column].add(value, stamp, self.live.arrival(self.clock))

    def wait(self, seconds):
        for _ in range(round(seconds / 0.05)):
            self.now += 0.05
            self.blocks += self.live.take(self.now, self.clock)

    def play(self, slots, columns=(0, 1), *, stamped=True):
        for slot in slots:
            for column in columns:
                self.add(column, float(slot), slot * SECOND // 10 if stamped else 0)
            self.wait(PERIOD)
        return self

    def rows(self):
        """By slot. Where time went back, the later ones."""
        return {
            slot: row for b in self.blocks for slot, row in enumerate(b.readings.tolist(), b.first)
        }

    def read(self, column):
        return [row[column] for b in self.blocks for row in b.readings if not np.isnan(row[column])]


NOW = 10 * EPOCH


@pytest.mark.parametrize("sampling", ["nearest", "mean"])
@pytest.mark.parametrize("first_stamp", [EPOCH, 5], ids=["live", "from a bag"])
def test_with_jitter_lag_and_gaps_the_rows_are_those_of_a_bag(sampling, first_stamp):
    rng = np.random.default_rng(0)
    messages = []
    expected = []
    for column, (interval, lag) in enumerate([(0.02, 0.0), (0.1, 0.12), (0.07, 0.03)]):
        times = np.arange(0, 30, interval)
        times += rng.uniform(0, interval / 3, len(times))
        times = times[(np.abs(times - 8 - 5 * column) > 1) & (rng.random(len(times)) > 0.03)]
        slotter = Slotter(SECOND // 10, SECOND // 5, Counter(), sampling)
        for time in times.tolist():
            stamp = round((first_stamp + time) * SECOND)
            messages.append((time + lag, column, time, stamp))
            slotter.add(stamp, time)
        slotter.flush(final=True)
        (batch,) = slotter.drain()
        expected.append(batch.values)
    stream = Stream(*[sampling] * 3)
    for arrival, column, value, stamp in sorted(messages):
        while stream.now + 0.05 <= arrival:
            stream.wait(0.05)
        stream.add(column, value, stamp)
    for column, values in enumerate(expected):
        assert len(values) - 5 <= len(stream.read(column))
        assert stream.read(column) == values[: len(stream.read(column))]


def test_a_dead_topic_delays_the_rows_by_little_and_is_taken_back():
    stream = Stream("nearest", "nearest").play(range(NOW, NOW + 50))
    stream.play(range(NOW + 50, NOW + 100), [0])
    assert max(stream.rows()) >= NOW + 95
    stream.play(range(NOW + 100, NOW + 120))
    assert stream.read(0) == list(range(NOW, NOW + 120))
    assert stream.read(1) == [*range(NOW, NOW + 50), *range(NOW + 100, NOW + 120)]


def test_a_topic_that_never_speaks_holds_up_only_the_first_second():
    stream = Stream("nearest", "nearest").play(range(NOW, NOW + 9), [0])
    assert not stream.blocks
    assert stream.play(range(NOW + 9, NOW + 40), [0]).read(0) == list(range(NOW, NOW + 40))


def test_when_all_stop_rows_go_on_by_the_nodes_clock_but_not_by_a_bags():
    for first, empty_rows in ((NOW, range(15, 21)), (50, range(1))):
        stream = Stream("nearest", "nearest").play(range(first, first + 50))
        stream.wait(2)
        assert max(stream.rows()) - (first + 49) in empty_rows


def test_a_bag_that_is_paused_loses_no_reading():
    stream = Stream("nearest", "nearest").play(range(50, 100))
    stream.wait(5)
    assert stream.play(range(100, 150)).read(1) == list(range(50, 150))


def test_a_looping_bag_begins_again():
    stream = Stream("nearest", "nearest").play(range(50, 150))
    stream.blocks.clear()
    assert stream.play(range(50, 150)).read(0)[-95:] == list(range(55, 150))
    assert all(row == [slot, slot] for slot, row in stream.rows().items() if slot >= 55)


def test_a_leap_of_a_year_makes_few_rows():
    later = NOW + 315_360_000
    stream = Stream("nearest", "nearest").play(range(NOW, NOW + 50)).play(range(later, later + 50))
    assert len(stream.rows()) < 100 + 2 * DEPTH
    assert stream.read(1)[-45:] == list(range(later + 5, later + 50))


def test_one_stamp_from_the_future_costs_only_its_own_reading():
    stream = Stream("nearest", "nearest").play(range(NOW, NOW + 50))
    stream.add(0, -1.0, 2 * EPOCH * SECOND)
    assert stream.play(range(NOW + 50, NOW + 99)).read(0) == list(range(NOW, NOW + 99))
    assert stream.channels[0].dropped == {"future": 1}


def test_a_command_without_stamps_is_held_beside_a_bags_stamps_until_it_is_let_go():
    stream = Stream("nearest", "hold").play(range(50, 100), [0])
    stream.add(1, 7.0, 0)
    stream.play(range(100, 130), [0])
    stream.channels[1].let_go(stream.live.arrival(stream.clock))
    rows = stream.play(range(130, 160), [0]).rows()
    assert {rows[slot][1] for slot in range(102, 129)} == {7}
    assert np.isnan([rows[slot][1] for slot in (*range(50, 99), *range(132, 158))]).all()
