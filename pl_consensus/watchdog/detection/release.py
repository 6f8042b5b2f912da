"""When a suspect is trusted again."""

from __future__ import annotations

import numpy as np

from pl_consensus.model.linear import Array
from pl_consensus.watchdog.detection.evidence import Evidence
from pl_consensus.watchdog.detection.statistics import DEVIATIONS, LONG, REACH, RELEASE, SHORT
from pl_consensus.watchdog.regression.running import delayed, moving_mean


def release_slots(evidence: Evidence, gaps: Array, ages: Array) -> Array:
    """(k,): the first slot in which each of k suspects is one no longer, or else n.

    Args:
        evidence: (k, n), about the suspects.
        gaps: (k, n), for how many slots each one's reading has been missing.
        ages: (k,), for how many slots each has been suspect before the first new one.
    """
    length = gaps.shape[1]
    has_thawed = np.roll(evidence.frozen, 1, axis=1) & ~evidence.frozen
    is_silent = gaps > LONG
    is_over = _is_sound(evidence, ages) | has_thawed | is_silent | _lacks_evidence(evidence)
    is_over[:, :REACH] = False
    is_over[ages == 0, REACH] = False  # A new suspect stays for at least its first slot.
    return np.where(is_over.any(axis=1), is_over.argmax(axis=1), length)


def _is_sound(evidence: Evidence, ages: Array) -> Array:
    """(k, n): whether its readings agree with the others again.

    With u the residual in expected errors and f its recent mean, one reading shows that if the
    likelihood ratio of no fault to the fault f is large: (u - f)^2 - u^2 > (2 DEVIATIONS)^2.
    Otherwise the moving means must fade.
    """
    levels = evidence.levels
    scores = evidence.residuals / evidence.expected_errors
    fault = delayed(moving_mean(scores, SHORT), 1)
    has_recovered = (scores - fault) ** 2 - scores**2 > (2 * DEVIATIONS) ** 2

    # The moving means need a short window to show a jump, unless it is undone before.
    is_young = ages[:, None] + np.arange(scores.shape[1]) - REACH < SHORT
    is_undone = np.abs(scores) < np.abs(delayed(scores, 1)) * RELEASE
    has_faded = (levels.lasting <= RELEASE) & (is_undone | ~is_young)

    is_calm = (levels.sudden <= 1) & (levels.noise <= 1)
    is_moving = ~np.isnan(scores) & ~evidence.frozen
    return (has_recovered | has_faded) & is_calm & is_moving


def _lacks_evidence(evidence: Evidence) -> Array:
    """(k, n): whether its regression has extrapolated for too long to hold it by.

    Once freed it has no onset to be blamed by, so a gross fault outlasts a brief excursion.
    """
    briefly = moving_mean(evidence.extrapolates * 1.0, SHORT) == 1
    lastingly = moving_mean(evidence.extrapolates * 1.0, LONG) == 1
    return np.where(evidence.levels.sudden > 1, lastingly, briefly)
