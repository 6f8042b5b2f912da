import math

import pytest
from support.data import read_csv

from pl_consensus.errors import InputError
from pl_consensus.formats.files import replacing
from pl_consensus.formats.results.estimates import read_estimates, write_estimates
from pl_consensus.formats.results.folder import claim
from pl_consensus.model.estimates import Estimate
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import Status

NAMES = [
    "=1+1",
    "<b>x</b>",
    "'quoted",
    "'=both",
    'a,"b";c',
    "-5",
    "@home",
    "#1",
    "007",
    "café au lait",
]


def test_any_name_stays_text_and_reads_back_unchanged(tmp_path):
    pairs = [(a,) for a in NAMES] + [(a, b) for a in NAMES for b in NAMES if a < b]
    written = [
        Estimate(Parameter("precision", pair), -1 / 3, 1e-300, 7, Status.STALE) for pair in pairs
    ]
    write_estimates(tmp_path / "e.csv", written)
    assert read_estimates(tmp_path / "e.csv") == written
    assert not any(row["sensors"][0] in "=+-@" for row in read_csv(tmp_path / "e.csv"))


def test_no_estimate_is_an_empty_cell(tmp_path):
    nothing = Estimate(Parameter("field", ("a",)), math.nan, math.nan, 0, Status.NO_DATA)
    write_estimates(tmp_path / "e.csv", [nothing])
    assert (tmp_path / "e.csv").read_text().splitlines() == [
        "kind,sensors,estimate,std_error,samples,status",
        "field,a,,,0,no-data",
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("feld,a,1", "line 2: the kind is 'feld'"),
        ("field,a|b,1", "line 2: a field cannot belong"),
        ("field,a,one", "line 2: the estimate 'one'"),
        ("coupling,a|b,1\ncoupling,b|a,2", "line 3: .* twice"),
        ("field,a,1\nmean,a,1", "one model, of one family"),
    ],
)
def test_a_bad_model_file_is_refused(tmp_path, rows, message):
    (tmp_path / "m.csv").write_text(f"kind,sensors,estimate\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_estimates(tmp_path / "m.csv")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(OSError, match="full"), replacing(tmp_path / "a") as file:
        file.write(b"half")
        raise OSError("full")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_results_replace_neither_an_input_nor_another_runs(tmp_path):
    with (
        pytest.raises(InputError, match="is an input"),
        claim(tmp_path, [str(tmp_path / "estimates.csv")]),
    ):
        pass
    with claim(tmp_path, []), pytest.raises(InputError, match="another run"), claim(tmp_path, []):
        pass
