"""Prediction from whoever is there, and filled gaps, through the library."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from support.data import simulate, with_outages

from pl_consensus import Consensus
from pl_consensus.model.families import FAMILIES


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.thinned
def test_each_missing_neighbour_widens_a_spread_that_stays_honest(family):
    *_, rows = simulate(family, "star:4", 25_000, seed=3, sigma_pair=0.8)
    model, seen, variances = (
        Consensus("star:4", model=family).fit(rows[:5000]),
        rows[5000:].copy(),
        [],
    )
    for missing in range(4):
        seen[::5, 1 : 1 + missing] = np.nan
        mean, spread = (each[5::5, 0] for each in model.predict(seen, return_std=True))
        variances.append(np.mean(spread**2))
        # For switches the prediction from only some neighbours is linear, and so not exact.
        honest = pytest.approx(variances[-1], rel=0.35 if family == "ising" and missing else 0.15)
        assert np.mean((rows[5005::5, 0] - mean) ** 2) == honest
    assert variances[0] < variances[1] < variances[3]


def test_with_a_memory_the_spread_grows_with_the_gap_and_no_later_row_is_used():
    *_, rows = simulate("dynamic", "grid:2x2", 3000)
    model = Consensus("grid:2x2", model="dynamic").fit(rows)
    rows[100:130, 0] = np.nan
    mean, spread = model.predict(rows, return_std=True)
    assert (np.diff(spread[100:115, 0]) > 0).all()
    assert spread[129, 0] > 1.3 * spread[99, 0] == pytest.approx(1.3 * spread[140, 0])
    np.testing.assert_allclose(model.predict(rows[:120]), mean[:120], atol=1e-12)


def test_filled_values_beat_live_ones_which_beat_the_last_value_on_drifting_data():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(9000, 1)).cumsum(0) + rng.normal(0, 0.3, (9000, 3)).cumsum(0)
    seen = pd.DataFrame(with_outages(rows), columns=["a", "b", "c"])
    model = Consensus(model="dynamic").fit(seen[:3000])
    filled, gaps = model.transform(seen), seen.isna().to_numpy()
    assert filled.mask(gaps).equals(seen)
    guesses = (filled, model.predict(seen), seen.interpolate().bfill(), seen.ffill().bfill())
    smooth, live, line, last = (np.abs(g.to_numpy() - rows)[gaps].mean() for g in guesses)
    assert smooth < 0.75 * live and live < 0.6 * last and smooth < 0.6 * line


def test_switches_are_filled_in_the_users_coding():
    *_, rows = simulate("ising", "star:3", 2000, sigma_pair=2.0)
    for readings, threshold in (((rows + 1) / 2, None), (rows, None), (15 + 5 * rows, 12)):
        filled = Consensus("star:3", threshold=threshold).fit_transform(
            seen := with_outages(readings)
        )
        assert set(np.unique(filled)) == set(np.unique(readings))
        assert (filled == readings)[np.isnan(seen)].mean() > 0.7


def test_it_is_an_imputer_in_a_pipeline():
    *_, rows = simulate("dynamic", "star:3", 1000)
    seen, target = with_outages(rows), rows.sum(axis=1)
    pipeline = make_pipeline(Consensus(model="dynamic"), Ridge()).fit(seen, target)
    assert pipeline.score(seen, target) > 0.9
