"""The library on several recordings."""

import numpy as np
import pandas as pd
import pytest

from pl_consensus import Consensus, InputError


def drives(lengths=(300, 41, 600)):
    """Recordings of three sensors, at different levels and of different roughness."""
    rng = np.random.default_rng(0)
    found = []
    for index, length in enumerate(lengths):
        shared = np.convolve(rng.normal(size=length + 39), 0.9 ** np.arange(40), "valid")
        found.append(5 * index + (1 + index) * (shared[:, None] + rng.normal(0, 0.1, (length, 3))))
    return found


def stacked(parts):
    return np.concatenate(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])


def values(model):
    return [estimate.value for estimate in model.estimates_]


@pytest.mark.parametrize(
    ("family", "method"),
    [("dynamic", "max-diagonal"), ("gaussian", "max-diagonal"), ("gaussian", "mle")],
)
def test_the_order_of_the_groups_changes_no_estimate(family, method):
    parts = drives()
    parts[0][100, 0] = 40  # Gross here, and ordinary in the last recording.
    parts[1][:, 2] = 1.5
    model = Consensus(model=family, method=method, skip_suspects=False)
    rows, groups = stacked(parts)
    forth = values(model.fit(rows, groups=groups))
    rows, groups = stacked(parts[::-1])
    np.testing.assert_allclose(values(model.fit(rows, groups=groups)), forth, rtol=1e-8)


@pytest.mark.parametrize("family", ["dynamic", "gaussian"])
def test_partial_fit_goes_on_with_the_last_group(family):
    rows, groups = stacked(drives())
    whole = Consensus(model=family).fit(rows, groups=groups)
    model = Consensus(model=family)
    for part in (slice(100), slice(100, 300), slice(300, 500)):
        model.partial_fit(rows[part], groups=groups[part])
    np.testing.assert_allclose(values(model.partial_fit(rows[500:])), values(whole), rtol=1e-8)


def test_each_group_is_judged_as_if_alone_wherever_its_rows_stand():
    sound = drives([1200])[0]
    model = Consensus(model="dynamic").fit(sound[:800])
    rows = sound[800:].reshape(2, 200, 3).transpose(1, 0, 2).reshape(400, 3).copy()
    groups = np.tile(["monday", "tuesday"], 200)
    rows[300:, 0] += 8
    rows[:5, 1] = np.nan
    data = pd.DataFrame(rows, columns=list("012"))
    events = []
    for label in ("monday", "tuesday"):
        own = groups == label
        for method in (model.predict, model.transform):
            pd.testing.assert_frame_equal(method(data, groups=groups)[own], method(data[own]))
        pd.testing.assert_frame_equal(
            model.alarms(data, groups)[0][own], model.alarms(data[own])[0]
        )
        events += [(e.sensor, e.start, e.end) for e in model.events(data[own])]
    assert events
    assert sorted((e.sensor, e.start, e.end) for e in model.events(data, groups)) == sorted(events)
    assert model.score(data[:300], groups=groups[:300]) > model.score(data[:300])


def test_levels_that_differ_between_groups_make_no_edge():
    rng = np.random.default_rng(0)
    rows, groups = stacked([rng.normal(size=(25, 3)) + rng.normal(0, 9) for _ in range(40)])
    assert Consensus("learn", model="gaussian").fit(rows).edges_
    assert not Consensus("learn", model="gaussian").fit(rows, groups=groups).edges_


@pytest.mark.parametrize(
    ("groups", "cause"),
    [([1, 2], "one label for each of the 3 rows"), ([1, np.nan, 2], "no label for row 1")],
)
def test_bad_groups_are_refused(groups, cause):
    with pytest.raises(InputError, match=cause):
        Consensus(model="gaussian").fit(np.eye(3), groups=groups)
