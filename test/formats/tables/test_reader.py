import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pl_consensus.errors import InputError
from pl_consensus.formats import recording as recording_module
from pl_consensus.formats.recording import Recording
from pl_consensus.formats.tables.file import TableFile
from pl_consensus.formats.text import decoding as text
from pl_consensus.formats.text.rows import TableOptions, read_rows

DATA = Path(__file__).parents[4] / "shared" / "data"
NAN = np.nan
CLEAN = "a,b\n1.5,2\n-3,4.25\n"
VALUES = [[1.5, 2], [-3, 4.25]]
quick = settings(
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def read_table(path, wanted=None, **options):
    file = TableFile(path, TableOptions(**options))
    return file.wide(wanted or file.sensors())


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    def read(content, wanted=None, **options):
        with read_table(write(content), wanted, **options) as recording:
            return recording, np.concatenate(list(recording.chunks(recording.names)))

    return read


FORMS = {
    "clean": CLEAN,
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": "a;b\r\n1,5;2\r\n-3;4,25\r\n",
    "quoted decimal commas": 'a,b\n"1,5",2\n-3,"4,25"\n',
    "aligned with spaces": "  a    b\n1.5    2\n -3 4.25\n",
    "spaces after commas": 'a , "b"\n1.5, 2\n-3, "4.25" \n',
    "declared delimiter": "sep=|\na|b\n1.5|2\n-3|4.25",
    "title": "Wind, by station\n\n" + CLEAN,
    "padded title": "Wind,\n" + CLEAN,
    "metadata": "Logger:,X1\n" + CLEAN,
    "comments": "# made today\na,b\n1.5,2\n# pause, then on\n-3,4.25\n",
    "header in a comment": "# a b\n1.5 2\n-3 4.25\n",
    "units": "a,b\n°C,m/s\n1.5,2\n-3,4.25\n",
    "blank rows": "\na,b\n\n1.5,2\n  \n,\n-3,4.25\n,\n",
    "trailing delimiters": "a,b,\n1.5,2,\n-3,4.25,\n",
    "trailing delimiters below": "a,b\n1.5,2,\n-3,4.25,\n",
    "repeated header": "a,b\n1.5,2\n\ufeffa,b\n-3,4.25\n",
    "second header in another order": "a,b\n1.5,2\nb,a\n4.25,-3\n",
    "second header with units": "a,b\nmm,mm\n1.5,2\nRestarted\na,b\nin,ft\n-3,4.25\n",
    "remark beside": "a,b\n1.5,2\n-3,4.25,door open\n",
    "remark between": "a,b\n1.5,2\nLogger restarted\n-3,4.25\n",
    "settings above": "Serial,123\nInterval,60\na,b\n1.5,2\n-3,4.25\n",
    "names and units in comments": "#a b\n#degC m/s\n1.5 2\n-3 4.25\n",
    "cut off": CLEAN + "7",
    "footer": CLEAN + "End of export\n",
    "totals": "date,a,b\n1/2/24,1.5,2\n2/2/24,-3,4.25\nTotal,-1.5,6.25\n",
    "index and clock": ",Time (s),Year,a,b\n0,0.1,61,1.5,2\n1,0.2,61,-3,4.25\n",
    "remarks": 'a,note,b\n1.5,"one,\n# two",2\n-3,5" pipe,4.25\n',
    "unicode minus": CLEAN.replace("-", "\u2212"),
}


@pytest.mark.parametrize("block", [8, 1 << 19])
@pytest.mark.parametrize("form", FORMS)
def test_usual_forms_give_the_clean_result(read, monkeypatch, form, block):
    monkeypatch.setattr(text, "_BLOCK_BYTES", block)
    recording, values = read(FORMS[form])
    assert recording.names == ("a", "b")
    assert_array_equal(values, VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no readings"),
        ("1.5,2\n3,4\n", "line 1: .* reads as data"),
        ("0,1\n1,1\n1,0\n", "reads as data"),
        ("20,21\n20.5,21.5\n", "reads as data"),
        ("2024-01-01,20,21\n2024-01-02,22,23\n", "reads as data"),
        ("a,b\nfoo,bar\n1,2\n", "line 2: .* may be the header"),
        ("a,b\n1,2\n3,oops\n5,6\n", "line 3, column 'b': 'oops' is not a number.*--missing"),
        ("a,b\n1,2\n3,1_0\n", "'1_0' is not a number"),
        ("a,b\n1,2\n3,4\n5,6,7\n", "line 4: 3 cell"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "line 2: 4 cells"),
        ("a,b,a\n1,2,3\n", "columns 1 and 3 are both named 'a'"),
        ("a|x,b\n1,2\n", "line 1: sensor name"),
        ('a,b\n1,"2\n3,4\n', "line 2: a quote"),
        ("a;b\n1,234;2\n", "line 2, column 'a': '1,234' can be 1.234 or 1234"),
        ("a;b\n1.234;2,5\n", "--decimal"),
        ("a,b\n1,2\n3,9.97e36\n", "line 3, column 'b': .* over the limit"),
        ("date,who\n2024-01-01,me\n", "none of the columns"),
        ('{"a": 1, "b": 2}\n', "JSON"),
        ("," * 10_001 + "a\n", "columns are over the limit"),
        (",".join(f"s{i}" for i in range(2001)) + "\n" + "1," * 2001, "sensors are over the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_faults_and_ambiguities_are_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_missing_marks_booleans_and_infinities(read):
    recording, values = read("a,b\n#N/A,ON\nNA,mq\n\n-inf,false\n,Yes\n")
    assert_array_equal(values, [[NAN, 1], [NAN, NAN], [NAN, 0], [NAN, 1]])
    assert recording.counts == {"a": 0, "b": 3}
    assert recording.dropped == {"not-finite": 1}


def test_options_settle_what_the_file_leaves_open(read):
    content = "кухня;b\n1,234;-999,0\n1.234;ERR\n".encode("cp1251")
    recording, values = read(content, encoding="cp1251", decimal=",", missing=("-999", "err"))
    assert recording.names == ("кухня", "b")
    assert_array_equal(values, [[1.234, NAN], [1234, NAN]])


def test_points_that_may_group_thousands_are_never_passed_over(read, monkeypatch):
    assert "--decimal" in read("a;b\n1.234;2\n")[0].notes[0]
    monkeypatch.setattr(text, "_BLOCK_BYTES", 12)
    with pytest.raises(InputError, match=r"line 2, column 'a': '1\.234'"):
        read("a;b\n1.234;2\n1;2\n1;2\n1;2\n1;2,5\n")


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("date,101,102\n20140101,280.5,mq\n", ("101", "102")),
        ("2201,2202\n28.5,27\n", ("2201", "2202")),
        ("0,1,2\n0,1,1\n1,0,1\n", ("0", "1", "2")),
        (",0,1\n0,0.5,0.25\n1,0.1,0.2\n", ("0", "1")),
        ("hall,7,8\n1,2,3\n", ("hall", "7", "8")),
        ("'-x, ku\u0308che 1\n1,2\n", ("-x", "küche 1")),
        ("#1,#2\n1,2\n", ("#1", "#2")),
        ("room temp\n1\n2\n", ("room temp",)),
        ("t,a\n1,5\n2,4\n3,6\n", ("a",)),
        ("t,time of flight\n2,5\n1,4\n3,6\n", ("t", "time of flight")),
    ],
)
def test_sensor_names(read, content, names):
    assert read(content)[0].names == names


def test_wanted_columns_come_in_order_and_the_rest_may_hold_anything(read):
    content = "a,x,x,year\n1,oops,2,61\n2,3,!,62\n"
    recording, values = read(content, ["year", "a"])
    assert_array_equal(values, [[61, 1], [62, 2]])
    assert recording.unused == ("x", "x")
    with pytest.raises(InputError, match="did you mean 'year'"):
        read(content, ["Year"])


def test_remarks_that_start_late_are_left_aside(read):
    recording, values = read("a,note,b\n" + "1,,2\n" * 1000 + "3,door open,4\n")
    assert (recording.names, recording.unused) == (("a", "b"), ("note",))
    assert_array_equal(values[-1], [3, 4])


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("0 1 NA 1", None),
        ("1 -1 -1", None),
        ("1 0 1 -1", ("line 6", -1)),
        ("-1 0", ("line 4", 0)),
        ("1 0.5 2", ("line 4", 0.5)),
    ],
)
def test_first_non_binary_names_the_line(read, column, expected):
    assert read("a\n\n" + column.replace(" ", "\n"))[0].first_non_binary("a") == expected


def test_read_rows_numbers_the_lines(write):
    path = write("kind;sensors;estimate\n# note\n\ncoupling; a|b ;0,5\n")
    assert read_rows(path, limit=100) == [
        (1, ["kind", "sensors", "estimate"]),
        (4, ["coupling", "a|b", "0,5"]),
    ]


def test_a_recording_spans_pages(monkeypatch):
    monkeypatch.setattr(recording_module, "_PAGE_CELLS", 1)
    rows = np.random.default_rng(0).normal([-1, 0, 1], size=(1000, 3))
    rows[::7, 1] = NAN
    with Recording(Path("bag"), ["a", "b", "c"]) as recording:
        for part in np.split(rows, [1, 1, 256, 900]):
            recording.append(part)
        for _ in range(2):
            chunks = list(recording.chunks(["c", "b"], size=300))
            assert [len(chunk) for chunk in chunks] == [300, 300, 300, 100]
            assert_array_equal(np.concatenate(chunks), rows[:, [2, 1]])
        assert [recording.median(name) for name in "abc"] == list(np.nanmedian(rows, axis=0))
        assert recording.first_non_binary("b") == ("row 2", rows[1, 1])


def test_memory_does_not_grow_with_length(write, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 1 << 14)
    monkeypatch.setattr(recording_module, "_PAGE_CELLS", 1 << 10)
    peaks = []
    for rows in (10_000, 80_000):
        path = write("a,b\n" + "1.5,2.5\n" * rows)
        tracemalloc.start()
        read_table(path).close()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@quick
@given(
    st.lists(st.lists(st.floats(-1e9, 1e9) | st.just(NAN), min_size=3, max_size=3), min_size=1),
    st.sampled_from(",;\t "),
    st.sampled_from(["{}", '"{}"']),
)
def test_written_values_come_back(read, rows, delimiter, quoting):
    lines = [delimiter.join(map(quoting.format, row)) for row in ["abc", *rows]]
    assert_array_equal(read("\n".join(lines))[1], rows)


@quick
@given(st.lists(st.sampled_from([*',,,;\t \n\n\n"#.-\0ab012', "NA", "time", "sep="]), max_size=30))
def test_any_text_is_read_or_refused_by_name(read, pieces):
    try:
        recording, values = read("".join(pieces))
    except InputError as error:
        assert "table.csv" in str(error)
    else:
        assert values.shape == (recording.rows, len(recording.names))


@pytest.mark.skipif(not DATA.is_dir(), reason="the shared real data is absent")
@pytest.mark.parametrize(
    ("name", "dating"),
    [
        ("wind/speed.csv", ("year", "month", "day")),
        ("molene/temperature_K.csv", ("date",)),
        ("kasteren/switches.csv", ("time",)),
    ],
)
def test_real_tables_match_numpy(name, dating):
    expected = np.genfromtxt(DATA / name, delimiter=",", skip_header=1)[:, len(dating) :]
    with read_table(DATA / name) as recording:
        assert (recording.unused, recording.notes) == ((), [])
        assert_array_equal(np.concatenate(list(recording.chunks(recording.names))), expected)
