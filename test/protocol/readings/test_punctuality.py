"""Waiting no longer than a topic needs, and noticing when it slows down."""

from collections import Counter

import numpy as np
import pytest

from pl_consensus.signals.slots.message_rate import MessageRate
from pl_consensus.signals.slots.slotter import Slotter

PERIOD = 10**8


def through_after(slotter, slots):
    for slot in slots:
        slotter.add(slot * PERIOD, 1.0)
    return slotter.drain()[-1].through


def test_an_orderly_topic_is_not_kept_waiting_and_a_disorderly_one_loses_one_reading():
    dropped = Counter()
    slotter = Slotter(PERIOD, 2 * PERIOD, dropped, eager=True)
    assert through_after(slotter, range(10)) == 7
    assert through_after(slotter, range(10, 50)) == 49
    swapped = np.arange(50, 1050).reshape(-1, 100)
    swapped[:, [10, 11]] = swapped[:, [11, 10]]
    assert through_after(slotter, swapped.ravel().tolist()) == 1047
    assert dropped == {"late": 1}


def low_after(rate, steps, start=0.0):
    found = []
    for stamp in start + np.cumsum(steps):
        rate.note(stamp)
        found.append(rate.is_low)
    return found


@pytest.mark.parametrize("given", [0, 20])
def test_a_rate_that_halves_is_low_but_one_outage_is_not(given):
    rate = MessageRate(given)
    assert not any(low_after(rate, [0.05] * 200 + [5] + [0.05] * 200))
    assert low_after(rate, [0.1] * 100, 25)[-1]
    assert rate.latest == pytest.approx(10)
    rate.accept()
    assert not rate.is_low


def test_a_topic_that_is_slow_from_the_start_is_low_by_the_given_rate():
    assert low_after(MessageRate(20), [0.5] * 12)[-1]


def test_random_arrivals_at_the_given_rate_are_not_low():
    assert not any(low_after(MessageRate(20), np.random.default_rng(0).exponential(0.05, 20_000)))
