"""A large table, read by the compiled parser, gives what the careful one gives."""

import numpy as np
import pytest
from support.cases import crossed

from pl_consensus.errors import InputError
from pl_consensus.formats.tables import reader
from pl_consensus.formats.tables.compiled import CompiledReader
from pl_consensus.formats.tables.file import TableFile
from pl_consensus.formats.text import decoding
from pl_consensus.formats.text.rows import TableOptions

pytest.importorskip("pyarrow", reason="pyarrow is not installed")

ROWS = ["", "# note", "Total,1,2,3", "time,1,2,c", ",,,", "9,1,2", "9,1,2,3,4", "9,1,2,3,"]
CELLS = ["", "NA", "n/a", "nan", "-inf", "-999", "ERR", " 1.5 ", "+2", "1_0", "0x10", "1e31", '"4"']
CELLS += ["on", "1.234", "\N{MINUS SIGN}1", "1e", "nan(1)", "0.000000000000000000012345", "1d3"]


def outcome(path, marks):
    try:
        file = TableFile(path, TableOptions(missing=marks))
        with file.wide(["1", "2", "c"]) as found:
            rows, times = np.concatenate([*found.chunks(found.names)]), file.time.times()
            return rows.tobytes(), times.tobytes(), found.notes, found.dropped, found.matched
    except InputError as error:
        return str(error)


@pytest.mark.parametrize(("european", "marks"), crossed([False, True], [(), ("-999", "ERR", "NA")]))
@pytest.mark.thinned
def test_any_odd_line_is_read_alike(tmp_path, monkeypatch, european, marks):
    numbers = np.random.default_rng(0).normal(size=(600, 3)).tolist()
    lines = ["time,1,2,c", *(",".join(map(repr, [k, *row])) for k, row in enumerate(numbers))]
    monkeypatch.setattr(decoding, "_BLOCK_BYTES", 4096)
    read, taken = CompiledReader.read, []
    monkeypatch.setattr(CompiledReader, "read", lambda *a: taken.append(read(*a)) or taken[-1])
    for odd in [*ROWS, *(f"500.5,0.25,{cell},0.75" for cell in CELLS)]:
        text = "\n".join([*lines[:501], odd, *lines[501:]])
        text = text.replace(",", ";").replace(".", ",") if european else text
        (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        found = []
        for least in (0, 1 << 30):
            monkeypatch.setattr(reader, "_WORTH_COMPILING", least)
            found.append(outcome(path, marks))
        assert found[0] == found[1], odd
    assert sum(map(bool, taken)) > 4 * len(CELLS)
