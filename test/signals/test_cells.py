import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pl_consensus.signals.cells import (
    AmbiguousNumber,
    NumberReader,
    clean_name,
    did_you_mean,
    guard,
    parse_number,
    unguard,
)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        (" 1.5 ", 1.5),
        ("1,5", 1.5),
        ("1,5E-3", 0.0015),
        ("\u22122", -2),
        ("\uff11\uff12", 12),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\u202f234,5", 1234.5),
        ("1'234", 1234),
        ("1,234,567", 1234567),
        ("TRUE", 1),
        ("Off", 0),
        ("-Inf", -math.inf),
    ],
)
def test_numbers(cell, value):
    assert parse_number(cell) == value


@pytest.mark.parametrize("cell", ["", " ", "NA", "n/a", "NaN", "null", "None", "-", "?", "#N/A"])
def test_missing_marks(cell):
    assert math.isnan(parse_number(cell))


@pytest.mark.parametrize("cell", ["1_0", "1,2,3", "01.02.2024", "12 C", "5%", "0x1f", "12²", "<5"])
def test_text_is_not_a_number(cell):
    with pytest.raises(ValueError, match="not a number"):
        parse_number(cell)


def test_a_comma_before_three_digits_needs_evidence():
    reader = NumberReader()
    reader.settle(["1,234", "7"])
    with pytest.raises(AmbiguousNumber, match="--decimal"):
        reader("1,234")
    reader.settle(["0,125"])
    assert reader("1,234") == 1.234
    assert NumberReader(".")("1,234") == NumberReader(",")("1.234") == 1234


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(allow_nan=False))
def test_floats_round_trip_with_either_mark(value):
    assert parse_number(repr(value)) == parse_number(repr(value).replace(".", ",")) == value


@settings(derandomize=True, database=None, deadline=None)
@given(st.text("=+-@'a1 ", max_size=4))
def test_guard_round_trips(text):
    assert unguard(guard(text)) == text
    assert not guard(text).startswith(("=", "+", "-", "@"))


def test_names_are_trimmed_composed_and_unguarded():
    assert clean_name(" ku\u0308che\xa0") == "küche"
    assert clean_name("'-x") == "-x"
    assert clean_name("'t Zandt") == "'t Zandt"


def test_did_you_mean_ignores_case():
    assert did_you_mean("rpt", ["VAL", "RPT"]) == "did you mean 'RPT'?"
    assert did_you_mean("zzz", ["VAL", "RPT"]) == "the names are 'VAL', 'RPT'"
