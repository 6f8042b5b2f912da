"""The function that one sensor minimises in the paper's (3)."""

from __future__ import annotations

from dataclasses import dataclass

from pl_consensus.consensus.newton import TOLERANCE, Solution, minimise
from pl_consensus.model.family import Array, Evaluation, Loss

# In squared standard errors, as Newton's tolerance is. A coarse loss only supplies a start, so
# ten standard errors are near enough. A round figure.
_COARSE_TOLERANCE = 100.0
# Where a pass over the data is costly, the last step is taken from 0.01 standard errors away.
# Newton's method converges quadratically, so that step ends far closer. A round figure.
_COSTLY_TOLERANCE = 1e-4


@dataclass(frozen=True)
class LocalObjective:
    """A loss as a function of some of its parameters.

    Attributes:
        loss: the sensor's negative conditional log-likelihood, summed over its rows.
        base: a value for each of the loss's parameters. Those that are not free stay there.
        free: (P,) the indices of the parameters that vary. A "point" has a value for each.
    """

    loss: Loss
    base: Array
    free: Array

    def expand(self, point: Array) -> Array:
        """The whole parameter vector for a point."""
        theta = self.base.copy()
        theta[self.free] = point
        return theta

    def __call__(self, point: Array) -> Evaluation:
        if len(self.free) == len(self.base):
            return self.loss.evaluate(point)
        value, gradient, hessian = self.loss.evaluate(self.expand(point))
        return Evaluation(value, gradient[self.free], hessian[self.free][:, self.free])

    def scores(self, point: Array, rows: Array) -> Array:
        """The log-likelihood's gradient (n, P) on each of n rows."""
        scores = self.loss.scores(self.expand(point), rows)
        if len(self.free) == len(self.base):
            return scores
        return scores.T[self.free].T  # Keeps each parameter's series contiguous.

    def solve(self, tolerance: float = TOLERANCE) -> Solution:
        """The minimiser. A costly loss starts from that of its cheap approximation."""
        start = self.base[self.free]
        coarse_loss = self.loss.coarse()
        if coarse_loss:
            coarse = LocalObjective(coarse_loss, self.base, self.free)
            start = coarse.solve(_COARSE_TOLERANCE).point
            tolerance = max(tolerance, _COSTLY_TOLERANCE)
        return minimise(self, start, tolerance=tolerance)
