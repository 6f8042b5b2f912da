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
from pl_consensus.watchdog.detection.evidence import View
from pl_consensus.watchdog.detection.statistics import LONG, MARGIN, SHORT
from pl_consensus.watchdog.regression.running import delayed, moving_mean

# The power of z: that of a t law with 4 degrees of freedom, for a neighbourhood of 4.
_POWER = 8
# The best account must be this many times as likely as the next: "strong" on Jeffreys' scale.
_SURE = 10.0


class Verdict(NamedTuple):
    """Each (k,): the likeliest member, and another that is nearly as likely or else -1."""

    culprit: Array
    could_be: Array


def blame(view: View, slots: Array, contradicted: Array, candidates: Array, ties: Array) -> Verdict:
    """The verdict for each of k slots.

    Args:
        contradicted, candidates: (m, k), who is past a threshold, and who can be blamed at all.
        ties: (m, m), the pairs of which one is an input of the other.
    """
    each = np.arange(len(slots))
    levels = np.array([level[:, slots] for level in view.levels.signs]) * contradicted
    accuser = levels.max(axis=0).argmax(axis=0)
    sign = levels[:, accuser, each].argmax(axis=0)
    rivals = candidates & (ties | np.eye(len(ties), dtype=bool))[:, accuser]

    sizes = _sizes(view, slots, sign) * rivals
    weights = (sizes / np.maximum(sizes.max(axis=0), 1e-300)) ** _POWER
    is_noise = sign == view.levels._fields.index("noise")  # Noise has no onset to go by.
    weights /= np.where(is_noise, 1, _movement(view, slots, accuser, rivals))
    # A rival that has never been so still before, while the others move, needs no more evidence.
    frozen = view.frozen[:, slots] & rivals
    weights = np.where(frozen & (frozen.sum(axis=0) == 1), 2 * _SURE, weights)

    second, first = np.argsort(weights, axis=0)[-2:]
    is_sure = weights[first, each] > _SURE * weights[second, each]
    return Verdict(first, np.where(is_sure, -1, second))


def _sizes(view: View, slots: Array, sign: Array) -> Array:
    """(m, k): each member's standardised residual, averaged as the sign (k,) that was raised is."""
    scores = view.residuals / np.sqrt(view.variances)
    steps = np.abs(view.residuals - delayed(view.residuals, 1)) / view.spreads
    excess_noise = moving_mean(steps - view.usual_noise[:, None], LONG).clip(0)
    jumps = scores - delayed(scores, 1)
    long = moving_mean(scores, LONG)
    shift = long - delayed(long, LONG)
    signs = [scores, jumps, moving_mean(scores, SHORT), long, shift, excess_noise]
    return np.abs(zero_for_nan(np.choose(sign, [series[:, slots] for series in signs])))


def _movement(view: View, slots: Array, accuser: Array, rivals: Array) -> Array:
    """(m, k): U + M_j. A faulty member's true move is its reading's less its residual's."""
    # The onset is the latest of 1, 2, 4, ... slots ago since which most of the residual has grown.
    lags = 2 ** np.arange((2 * LONG).bit_length())
    earlier = slots - lags[:, None]
    now = view.residuals[accuser, slots]
    has_grown = (now - view.residuals[accuser, earlier]) * now > now**2 / MARGIN
    has_grown[-1] = True
    onset = earlier[has_grown.argmax(axis=0), np.arange(len(slots))]

    units = np.sqrt(view.variances[:, slots])
    steps = moving_mean(np.abs(view.scaled - delayed(view.scaled, 1)), LONG)[:, slots]
    usual = 1 + ((steps / units * rivals) ** 2).sum(axis=0)
    # Along the way, and not only at its end: a swinging signal may be back where it was by chance.
    along = []
    for slot in np.ceil(np.linspace(onset, slots, SHORT)[1:]).astype(int):
        moves = zero_for_nan(view.scaled[:, slot] - view.scaled[:, onset]) / units * rivals
        changes = zero_for_nan(view.residuals[:, slot] - view.residuals[:, onset]) / units
        of_the_others = np.maximum((moves**2).sum(axis=0) - moves**2, 0)
        along.append(of_the_others + (moves - changes) ** 2)
    return usual + np.mean(along, axis=0)
