"""Who is to blame for a contradiction, and whether that is sure.

A fault upsets the residual of every member that is tied to the faulty one. Two things tell them
apart. The faulty member's standardised residual z is the largest. And since the onset its own
reading has moved by as much as its residual has, while the others need not have moved at all.

Each member j is therefore weighed by |z_j|^8 / (U + M_j). M_j is the squared movement that all of
them truly made, if j is the faulty one. U is that of one usual step, so that
among restless readings a move proves little. Both factors are likelihoods under a t law.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pl_consensus.model.linear import Array, zero_for_nan
from pl_consensus.watchdog.detection.evidence import Evidence
from pl_consensus.watchdog.detection.statistics import LONG, MARGIN, REACH, RELEASE, SHORT
from pl_consensus.watchdog.regression.running import delayed, moving_mean

# The power of z: that of a t law with 4 degrees of freedom, for a neighbourhood of 4.
_POWER = 8
# The best account must be this many times as likely as the next: "strong" on Jeffreys' scale.
_SURE = 10.0


class Blame(NamedTuple):
    """What one neighbourhood's contradictions come to.

    Attributes:
        slot, culprit: the first slot with a sure culprit, and that member. Without one, the end
            of the search and -1.
        could_be: (m, n), for a contradiction whose culprit is not sure, the other member that it
            could be. Elsewhere -1.
    """

    slot: int
    culprit: int
    could_be: Array


def is_contradicted(evidence: Evidence, is_suspect: Array) -> Array:
    """(m, n): the mask of the readings that the others check, and that are past a threshold."""
    present = ~np.isnan(evidence.scaled) & ~is_suspect[:, None]
    is_past = (evidence.levels.lasting > 1) | (evidence.levels.sudden > 1)
    return present & evidence.checked & is_past


def blame(evidence: Evidence, is_suspect: Array, is_command: Array, ties: Array, end: int) -> Blame:
    """Look for a sure culprit among one neighbourhood's m members, in the new slots before `end`.

    Args:
        is_suspect, is_command: each (m,), the members that cannot be blamed, or not again.
        ties: (m, m), the pairs of which one is an input of the other.
    """
    could_be = np.full(evidence.scaled.shape, -1, np.int16)
    present = ~np.isnan(evidence.scaled) & ~is_suspect[:, None]
    contradicted = is_contradicted(evidence, is_suspect)
    stuck = present & evidence.stuck
    slots = REACH + np.flatnonzero((contradicted | stuck)[:, REACH:end].any(axis=0))
    if not len(slots):
        return Blame(end, -1, could_be)

    levels = evidence.levels
    candidates = present[:, slots] & ~is_command[:, None]
    culprit, second = _likeliest(evidence, slots, contradicted[:, slots], candidates, ties)
    is_high = (levels.lasting[culprit, slots] > RELEASE) | (levels.sudden[culprit, slots] > 1)
    is_decisive = (contradicted & levels.is_decisive)[:, slots].any(axis=0)
    is_sure = (second < 0) & evidence.checked[culprit, slots] & is_high & is_decisive

    # Whoever else is contradicted may be so only because of the likeliest member.
    could_be[:, slots] = np.where(contradicted[:, slots], culprit, -1)
    could_be[culprit, slots] = second
    unsure = second >= 0
    could_be[second[unsure], slots[unsure]] = culprit[unsure]

    any_stuck = stuck[:, slots].any(axis=0)
    culprit = np.where(any_stuck, stuck[:, slots].argmax(axis=0), culprit)
    sure = np.flatnonzero(is_sure | any_stuck)
    if not len(sure):
        return Blame(end, -1, could_be)
    return Blame(int(slots[sure[0]]), int(culprit[sure[0]]), could_be)


def _likeliest(
    evidence: Evidence, slots: Array, contradicted: Array, candidates: Array, ties: Array
) -> tuple[Array, Array]:
    """For each of k slots: the likeliest member, and one that is nearly as likely or else -1.

    `contradicted` and `candidates` are (m, k): who is past a threshold, and who can be blamed.
    """
    each = np.arange(len(slots))
    levels = np.array([level[:, slots] for level in evidence.levels.statistics]) * contradicted
    accuser = levels.max(axis=0).argmax(axis=0)
    statistic = levels[:, accuser, each].argmax(axis=0)
    rivals = candidates & (ties | np.eye(len(ties), dtype=bool))[:, accuser]

    sizes = _sizes(evidence, slots, statistic) * rivals
    weights = (sizes / np.maximum(sizes.max(axis=0), 1e-300)) ** _POWER
    is_noise = statistic == evidence.levels._fields.index("noise")  # Noise has no onset to go by.
    weights /= np.where(is_noise, 1, _movement(evidence, slots, accuser, rivals))
    # A rival that has never been so still before, while the others move, needs no more evidence.
    frozen = evidence.frozen[:, slots] & rivals
    weights = np.where(frozen & (frozen.sum(axis=0) == 1), 2 * _SURE, weights)

    second, first = np.argsort(weights, axis=0)[-2:]
    is_sure = weights[first, each] > _SURE * weights[second, each]
    return first, np.where(is_sure, -1, second)


def _sizes(evidence: Evidence, slots: Array, statistic: Array) -> Array:
    """(m, k): each member's standardised residual, averaged as the raised statistic (k,) is."""
    scores = evidence.residuals / np.sqrt(evidence.variances)
    steps = np.abs(evidence.residuals - delayed(evidence.residuals, 1)) / evidence.expected_errors
    excess_noise = moving_mean(steps - evidence.usual_noise[:, None], LONG).clip(0)
    jumps = scores - delayed(scores, 1)
    long = moving_mean(scores, LONG)
    shift = long - delayed(long, LONG)
    statistics = [scores, jumps, moving_mean(scores, SHORT), long, shift, excess_noise]
    return np.abs(zero_for_nan(np.choose(statistic, [series[:, slots] for series in statistics])))


def _movement(evidence: Evidence, slots: Array, accuser: Array, rivals: Array) -> Array:
    """(m, k): U + M_j. A faulty member's true move is its reading's less its residual's."""
    # The onset is the latest of 1, 2, 4, ... slots ago since which most of the residual has grown.
    lags = 2 ** np.arange((2 * LONG).bit_length())
    earlier = slots - lags[:, None]
    now = evidence.residuals[accuser, slots]
    has_grown = (now - evidence.residuals[accuser, earlier]) * now > now**2 / MARGIN
    has_grown[-1] = True
    onset = earlier[has_grown.argmax(axis=0), np.arange(len(slots))]

    units = np.sqrt(evidence.variances[:, slots])
    steps = moving_mean(np.abs(evidence.scaled - delayed(evidence.scaled, 1)), LONG)[:, slots]
    usual = 1 + ((steps / units * rivals) ** 2).sum(axis=0)
    # Along the way, and not only at its end: a swinging signal may be back where it was by chance.
    along = []
    for slot in np.ceil(np.linspace(onset, slots, SHORT)[1:]).astype(int):
        moves = zero_for_nan(evidence.scaled[:, slot] - evidence.scaled[:, onset]) / units * rivals
        changes = zero_for_nan(evidence.residuals[:, slot] - evidence.residuals[:, onset]) / units
        of_the_others = np.maximum((moves**2).sum(axis=0) - moves**2, 0)
        along.append(of_the_others + (moves - changes) ** 2)
    return usual + np.mean(along, axis=0)
