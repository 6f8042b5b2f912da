"""A Gaussian, given some of its members: the step behind every prediction through a gap."""

from __future__ import annotations

from pl_consensus.model.linear import Array, invert


def condition(covariance: Array, given: Array) -> tuple[Array, Array, Array]:
    """Condition a Gaussian with the covariance C (d, d) on its members g, by index (k,).

    Returns:
        precision: (k, k), C_gg^-1. One over its diagonal is the variance of each given member,
            given the other given ones.
        gain: (k, d), C_gg^-1 C_g. The mean moves by (x_g - mean_g) @ gain.
        remaining: (d, d), the conditional covariance C - C_g' C_gg^-1 C_g.
    """
    # On small matrices `take` and `dot` are the quickest forms.
    cross_covariance = covariance.take(given, 0)
    precision = invert(cross_covariance.take(given, 1))
    gain = precision.dot(cross_covariance)
    remaining = covariance - cross_covariance.T.dot(gain)
    return precision, gain, remaining
