"""Blame and release, on evidence that is written out by hand."""

import numpy as np
import pytest

from pl_consensus.watchdog.detection.blame import blame
from pl_consensus.watchdog.detection.evidence import Evidence
from pl_consensus.watchdog.detection.release import release_slots
from pl_consensus.watchdog.detection.statistics import LONG, REACH, SHORT, Levels

SLOTS = REACH + 80
ONSET = REACH + 10
GYRO, WHEEL = 0, 1
NOBODY = np.zeros(2, bool)
TIED = ~np.eye(2, dtype=bool)


def steps(*sizes, at=ONSET):
    """A series for each member, which is 0 and from the slot `at` on has its size."""
    return np.outer(sizes, np.arange(SLOTS) >= at).astype(float)


def evidence(readings, residuals, *, threshold=4.0, **changed):
    """Every error is 1, and the only statistic is the size of a single residual."""
    zeros = np.zeros(residuals.shape)
    spike = np.abs(residuals) / threshold
    levels = dict.fromkeys(Levels._fields, zeros) | {"spike": spike, "sudden": spike}
    levels |= {name: changed.pop(name) for name in Levels._fields if name in changed}
    return Evidence(
        levels=Levels(**levels),
        scaled=readings,
        residuals=residuals,
        expected_errors=zeros + 1,
        variances=zeros + 1,
        sizes=residuals,
        usual_noise=zeros[:, 0],
        extent=zeros,
        extrapolates=zeros > 0,
        checked=zeros == 0,
        frozen=zeros > 0,
        anchors=zeros * np.nan,
        stuck=zeros > 0,
    )._replace(**changed)


def blamed(shown, *, suspects=NOBODY, commands=NOBODY, end=SLOTS):
    found = blame(shown, np.array(suspects), np.array(commands), TIED, end)
    return found.slot, found.culprit


@pytest.mark.parametrize("faulty", [GYRO, WHEEL])
def test_of_two_equal_residuals_the_one_whose_reading_moved_is_blamed(faulty):
    readings = steps(10, 0) if faulty == GYRO else steps(0, -10)
    assert blamed(evidence(readings, steps(10, -10))) == (ONSET, faulty)


def test_if_both_readings_moved_nobody_is_blamed_and_each_could_be_the_other():
    found = blame(evidence(steps(5, -5), steps(10, -10)), NOBODY, NOBODY, TIED, SLOTS)
    assert (found.slot, found.culprit) == (SLOTS, -1)
    assert found.could_be[:, ONSET].tolist() == [WHEEL, GYRO]
    assert (found.could_be[:, :ONSET] == -1).all()


def test_a_level_that_only_creeps_past_its_threshold_blames_nobody():
    assert blamed(evidence(steps(10, 0), steps(10, -8), threshold=9)) == (SLOTS, -1)
    assert blamed(evidence(steps(10, 0), steps(10, -8), threshold=7)) == (ONSET, GYRO)


def test_a_member_that_the_others_cannot_check_is_not_blamed():
    checked = np.outer([False, True], np.ones(SLOTS, bool))
    assert blamed(evidence(steps(10, 0), steps(10, -8), checked=checked)) == (SLOTS, -1)


@pytest.mark.parametrize("who", ["suspects", "commands"])
def test_a_command_is_never_blamed_and_a_suspect_not_again(who):
    assert blamed(evidence(steps(10, 0), steps(10, 0)), **{who: [True, False]})[1] != GYRO


def test_a_stuck_member_is_blamed_without_any_level():
    stuck = steps(0, 1) > 0
    assert blamed(evidence(steps(0, 0), steps(0, 0), stuck=stuck)) == (ONSET, WHEEL)


def test_only_the_new_slots_before_the_end_are_searched():
    assert blamed(evidence(steps(10, 0), steps(10, -8)), end=ONSET) == (ONSET, -1)
    earlier = steps(10, 0, at=REACH - 5) - steps(10, 0, at=REACH)
    assert blamed(evidence(earlier, earlier)) == (SLOTS, -1)


def released(residuals, *, gaps=0, age=100, **changed):
    """When one suspect goes free, whose moving means never fade unless `lasting` says so."""
    shown = evidence(residuals, residuals, **({"lasting": steps(2, at=0)} | changed))
    return int(release_slots(shown, gaps + steps(0), np.array([age]))[0])


def test_a_suspect_stays_while_its_offset_does():
    assert released(steps(10, at=0)) == SLOTS


def test_one_sound_reading_frees_it_from_a_large_offset_but_not_from_a_small_one():
    assert released(steps(10, at=0) - steps(10)) == ONSET
    assert released(steps(3, at=0) - steps(3)) == SLOTS


def test_after_a_small_offset_it_is_free_once_the_means_have_faded():
    faded = steps(2, at=0) - steps(1.9, at=ONSET + 20)
    assert released(steps(3, at=0) - steps(3), lasting=faded) == ONSET + 20


def test_noise_holds_it_although_a_reading_is_right():
    assert released(steps(10, at=0) - steps(10), noise=steps(2, at=0)) == SLOTS


def test_a_frozen_one_is_held_where_it_is_right_by_chance_and_freed_as_it_thaws():
    frozen = steps(1, at=0) - steps(1, at=ONSET + 30) > 0
    assert released(steps(10, at=0) - steps(10), frozen=frozen) == ONSET + 30


def test_one_that_falls_silent_is_suspect_no_longer():
    residuals = np.where(steps(1), np.nan, 10)
    assert released(residuals, gaps=steps(1).cumsum(axis=1)) == ONSET + LONG


@pytest.mark.parametrize(("offset", "window"), [(3, SHORT), (10, LONG)])
def test_without_evidence_it_goes_free_and_later_if_its_fault_is_gross(offset, window):
    assert released(steps(offset, at=0), extrapolates=steps(1) > 0) == ONSET + window - 1


def test_a_new_suspect_stays_for_its_first_slot():
    residuals = steps(10, at=0) - steps(10, at=REACH)
    assert released(residuals, age=100) == REACH
    assert released(residuals, age=0) == REACH + 1
