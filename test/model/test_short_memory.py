"""A half-life or a window that never holds enough rows for the neighbourhood's size."""

import itertools

import numpy as np
import pytest
from support.data import rooms, simulate, with_outages

from pl_consensus import Consensus
from pl_consensus.consensus.estimators.local_fit import Learner
from pl_consensus.consensus.options import Options
from pl_consensus.model.families import FAMILIES
from pl_consensus.model.linear_model import given_the_others
from pl_consensus.model.network import Network

LEARNT, UNSEEN = slice(0, 300), slice(300, 500)


def joined(count):
    names = [f"s{index}" for index in range(count)]
    return Network(names, itertools.combinations(names, 2))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def forecast_errors(model, rows, truth):
    """On the unseen rows but the first, which has no past: the errors, and the same in spreads."""
    means, spreads = model.predict(rows[UNSEEN], return_std=True)
    assert np.isfinite([means, spreads]).all()
    errors = (means - truth[UNSEEN])[1:]
    return errors, errors / spreads[1:]


def statuses(model):
    return {str(e.status) for e in model.estimates_ if e.parameter.kind != "mean"}


@pytest.mark.parametrize(("count", "half_life"), [(12, 30), (12, 2), (4, 8)])
@pytest.mark.parametrize("data", ["simulated", "rooms"])
def test_dynamic_is_about_as_good_as_the_last_value_and_says_few_samples(count, half_life, data):
    if data == "rooms":
        _, rows = rooms(500, graph=f"star:{count}")
    else:
        _, _, rows = simulate("dynamic", joined(count), 500)
    model = Consensus(model="dynamic", half_life=half_life).fit(rows[LEARNT])
    errors, surprises = forecast_errors(model, rows, rows)
    last_value_error = rms(np.diff(rows[UNSEEN], axis=0))
    assert rms(errors) < (0.8 if data == "rooms" else 1.1) * last_value_error
    assert 0.6 < rms(surprises) < 1.4
    assert statuses(model) == {"few-samples"}


def test_dynamic_predicts_and_fills_through_gaps():
    _, truth = rooms(500, graph="star:12")
    rows = with_outages(truth)
    model = Consensus(model="dynamic", half_life=30).fit(rows[LEARNT])
    _, surprises = forecast_errors(model, rows, truth)
    assert 0.6 < rms(surprises) < 1.4
    held = rows.copy()
    for previous, row in itertools.pairwise(held):
        np.copyto(row, previous, where=np.isnan(row))
    filled = model.transform(rows[UNSEEN])
    assert rms(filled - truth[UNSEEN]) < rms((held - truth)[UNSEEN])


@pytest.mark.parametrize(("count", "half_life"), [(12, 8), (12, 2), (30, 20)])
def test_gaussian_still_uses_its_neighbours_and_says_few_samples(count, half_life):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(500, 1)) + 0.5 * rng.normal(size=(500, count))
    model = Consensus(model="gaussian", half_life=half_life).fit(rows[LEARNT])
    errors, surprises = forecast_errors(model, rows, rows)
    assert rms(errors) < 0.8 * rows.std()
    assert 0.6 < rms(surprises) < 1.4
    assert statuses(model) == {"few-samples"}


@pytest.mark.parametrize("family", ["ising", "gaussian"])
@pytest.mark.parametrize(("count", "options"), [(70, {"half_life": 10}), (20, {"window": 16})])
def test_a_hub_wider_than_its_window_predicts_through_gaps(family, count, options):
    network, _, rows = simulate(family, f"star:{count}", 300, sigma_pair=0.1, sigma_single=0.1)
    learner = Learner(FAMILIES[family], network.neighbourhood("s0"), Options(**options))
    learner.add(np.arange(300), rows)
    _, linear = learner.context()
    means, variances = given_the_others(linear.mean, linear.noise, with_outages(rows))
    assert 0.6 < rms((means - rows) / np.sqrt(variances)) < 1.4


@pytest.mark.parametrize("family", FAMILIES)
def test_a_few_first_rows_give_no_model(family):
    network, _, rows = simulate(family, "star:12", 10)
    model = FAMILIES[family](network.neighbourhood("s0"))
    model.add(rows)
    assert model.linear_model(network.sensors, rows) is None
