import re

from hypothesis import given
from hypothesis import strategies as st

from pl_consensus.signals.names import token


@given(st.lists(st.text(min_size=1, max_size=60), min_size=2, max_size=2, unique=True))
def test_any_name_gives_a_ros_name_of_its_own(names):
    first, second = map(token, names)
    assert re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", first)
    assert first != second
    assert token(first) != first or first == names[0]


def test_ros_names_do_not_change_between_releases():
    assert [token(name) for name in ("RPT", "living room", "22016001")] == [
        "RPT",
        "living_room_4c1666c3",
        "s22016001_a3130a7a",
    ]
