import base64

import numpy as np
import pytest

from pl_consensus.errors import InputError
from pl_consensus.formats.clock import Clock, JoinedClock
from pl_consensus.formats.results.traces import TRACES, Traces, read_traces
from pl_consensus.model.family import Forecast


def written(folder, rows, recordings, clock, block):
    traces = Traces([f"s{k}" for k in range(rows.shape[1])], recordings)
    for begin in range(0, len(rows), block):
        part = rows[begin : begin + block]
        traces.add(part, Forecast(part + 1, np.ones(part.shape), part))
    traces.write(folder, clock)
    return read_traces(folder)


def series(trace, name):
    halves = np.frombuffer(base64.b64decode(trace["series"][name]), "<f2").astype(float)
    return halves * trace["scale"] + (0 if name == "spreads" else trace["centre"])


def test_a_glitch_and_a_large_level_cost_the_other_readings_no_digits(tmp_path):
    rows = 101_325 + np.random.default_rng(0).normal(size=(300, 2))
    rows[5, 0] = 1e7
    rows[10:20] = np.nan
    clock = Clock(1.7e9 + np.arange(300) / 10)
    (part,) = written(tmp_path, rows, [range(300)], clock, 7)["parts"]
    assert part["when"]["kind"] == "elapsed"
    assert part["when"]["values"][:3] == [0, 0.1, 0.2]
    found = series(part["traces"][0], "readings")
    np.testing.assert_allclose(found - 101_325, rows[:, 0] - 101_325, rtol=1e-3, atol=0.005)
    np.testing.assert_allclose(series(part["traces"][0], "spreads"), 1, rtol=1e-3)


@pytest.mark.parametrize("block", [33, 5000])
def test_merged_rows_keep_their_extremes_and_their_recording(tmp_path, block):
    rows = np.random.default_rng(0).normal(size=(5002, 50))
    recordings = [range(1001), range(1001, 5002)]
    clock = JoinedClock({"a": Clock(), "b": Clock()}, [1001, 4001])
    traces = written(tmp_path, rows, recordings, clock, block)
    assert traces["stride"] == 3
    assert (tmp_path / TRACES).stat().st_size < 900_000
    second = traces["parts"][1]
    assert (second["recording"], second["when"]["values"][:2]) == ("b", [1, 4])
    threes = np.append(rows[1001:, 7], np.nan).reshape(-1, 3)
    expected = {"lows": np.nanmin, "highs": np.nanmax, "predicted": np.nanmean}
    for name, summary in expected.items():
        found = series(second["traces"][7], name) - (name == "predicted")
        np.testing.assert_allclose(found, summary(threes, axis=1), atol=0.005)


@pytest.mark.parametrize(("text", "cause"), [("{", "not JSON"), ('{"version": 2}', "version 1")])
def test_a_file_that_cannot_be_read_is_named(tmp_path, text, cause):
    (tmp_path / TRACES).write_text(text)
    with pytest.raises(InputError, match=f"{TRACES}: .*{cause}"):
        read_traces(tmp_path)
