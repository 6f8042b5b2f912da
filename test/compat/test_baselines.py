"""Release 0.2.0's packed baselines. `test/promises` opens the files that it really wrote."""

import numpy as np
import pytest

from pl_consensus.compat.baselines import read_baseline

MEMBERS = ["a", "b"]


def version_1(correlation):
    """500 rows, and for each member ten figures and its correlations of levels and of steps."""
    own = np.tile([20, 2, 0.5, 0, 5, 5, 3, 1, 9, 6], (2, 1))
    correlations = np.array([[1, correlation], [correlation, 1]])
    return np.r_[500, np.hstack([own, correlations, correlations]).ravel()]


@pytest.mark.parametrize(("correlation", "explained"), [(0.9, 1), (0.3, 0)])
def test_its_correlations_become_the_error_of_a_linear_regression(correlation, explained):
    baseline = read_baseline(MEMBERS, version_1(correlation))
    mean_size = np.sqrt(2 / np.pi * (1 - correlation**2))
    assert baseline.usual.error == pytest.approx([mean_size] * 2)
    assert baseline.usual.explained.tolist() == [explained] * 2
    assert (read_baseline(MEMBERS, baseline.packed()).packed() == baseline.packed()).all()


def test_a_damaged_one_is_refused():
    with pytest.raises(ValueError, match="does not match its members"):
        read_baseline(MEMBERS, version_1(0.9)[:-1])
    with pytest.raises(ValueError, match="not positive definite"):
        read_baseline(MEMBERS, version_1(1.1))
