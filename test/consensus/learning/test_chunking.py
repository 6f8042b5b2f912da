"""A result depends on the rows, and not on the pieces in which they come."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.data import fit, rooms, saved_model, values
from support.schedule import Schedule

from pl_consensus import Consensus
from pl_consensus.consensus.options import Options
from pl_consensus.fleet.table_fit import network_watchdog
from pl_consensus.model.dynamic import Dynamic
from pl_consensus.watchdog.prediction.local_model import local_models

ROWS = 1100
#: A first row, a number of rows, a sensor and a size. One row is a glitch, and more an excursion.
TROUBLE = st.tuples(
    st.integers(0, ROWS - 1),
    st.sampled_from([1, 1, 3, 6, 40]),
    st.integers(0, 2),
    st.sampled_from([-150.0, 12.0, 40.0, 65535.0, np.nan]),
)
CUTS = st.lists(st.integers(50, ROWS - 1), min_size=1, max_size=4, unique=True).map(sorted)


def troubled(troubles):
    network, rows = rooms(ROWS, graph="grid:1x3")
    for first, count, sensor, size in troubles:
        rows[first : first + count, sensor] += size
    return network, rows


def numbers(model):
    return [(estimate.value, estimate.samples) for estimate in model.estimates_]


@pytest.mark.filterwarnings("ignore:the precision matrix", "ignore:some estimates")
@pytest.mark.parametrize(
    "settings_",
    [
        {"model": "gaussian"},
        {"model": "gaussian", "half_life": 300},
        {"model": "gaussian", "method": "mle"},
        {"model": "dynamic"},
    ],
    ids=str,
)
@settings(max_examples=12)
@given(troubles=st.lists(TROUBLE, max_size=4), cuts=CUTS)
@example(troubles=[(597, 6, 1, 40.0)], cuts=[600])
@example(troubles=[(509, 6, 1, 40.0)], cuts=[300])
@pytest.mark.thinned
def test_partial_fit_gives_what_fit_gives(settings_, troubles, cuts):
    _, rows = troubled(troubles)
    settings_ = {"method": "linear-diagonal", **settings_}
    whole = Consensus("grid:1x3", **settings_).fit(rows)
    pieces = Consensus("grid:1x3", **settings_)
    for piece in np.split(rows, cuts):
        pieces.partial_fit(piece)
    np.testing.assert_allclose(numbers(pieces), numbers(whole), rtol=1e-6, atol=1e-12)


@settings(max_examples=8)
@given(troubles=st.lists(TROUBLE, max_size=4), batch=st.sampled_from([37, 200, 600]))
@example(troubles=[(597, 6, 1, 40.0)], batch=600)
def test_nodes_give_what_fit_gives_in_batches_of_any_size(troubles, batch):
    network, rows = troubled(troubles)
    expected = fit("gaussian", network, rows, method="linear-diagonal")
    fleet = Schedule(network, "gaussian", method="linear-diagonal").start()
    found = fleet.play(rows, batch=batch).settle().estimates(expected)
    np.testing.assert_allclose(values(found), values(expected), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("first", [400, 509])
def test_an_excursion_is_learnt_also_across_the_end_of_a_stretch(first):
    network, rows = troubled([(first, 6, 1, 40.0)])
    expected = fit("gaussian", network, rows, drop_outliers=False)
    np.testing.assert_allclose(values(fit("gaussian", network, rows)), values(expected), rtol=1e-7)


@pytest.mark.parametrize(("first", "length"), [(7800, 700), (8100, 3000), (7000, 10_000)])
@pytest.mark.thinned
def test_a_gap_is_filled_alike_wherever_the_table_starts(first, length):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(first + length + 300, 2)).cumsum(axis=0)
    model = Consensus(model="dynamic", skip_suspects=False).fit(rows)
    gap = slice(first, first + length)
    rows[gap, 0] = np.nan
    filled = model.transform(rows)[gap, 0]
    from_later = model.transform(rows[first - 500 :])[500 : 500 + length, 0]
    np.testing.assert_allclose(filled, from_later, atol=1e-3)


def test_a_table_in_blocks_is_filled_as_it_is_whole():
    network, _ = rooms(1, graph="grid:1x2")
    rows = np.random.default_rng(0).normal(size=(30_000, 2)).cumsum(axis=0)
    saved = saved_model("dynamic", network, rows[:8000])
    models = local_models(Dynamic, network, saved.estimates.values(), saved.contexts)
    predictor = network_watchdog(Dynamic, network, Options(), {})
    predictor.use_models([models])
    rows[8100:8800, 0] = np.nan
    rows[16_000:19_000, 1] = np.nan
    whole = np.concatenate([*predictor.fill([rows])])
    in_blocks = np.concatenate([*predictor.fill(np.array_split(rows, 20))])
    np.testing.assert_allclose(in_blocks, whole, atol=1e-6)
