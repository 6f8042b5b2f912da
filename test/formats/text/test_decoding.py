import os

import pytest

from pl_consensus.errors import InputError
from pl_consensus.formats.text import decoding as text
from pl_consensus.formats.text.decoding import TextFile, read_text

TEXT = "küche: 20 °C\nhall: 3\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.txt"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_give_the_same_text(path, encoding, end):
    path.write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert read_text(path, limit=1000) == TEXT


def test_a_stated_encoding_is_used_unless_the_file_marks_its_own(path):
    for encoding in ("cp1251", "utf-8-sig"):
        path.write_bytes("кухня".encode(encoding))
        assert "".join(TextFile(path, limit=100, encoding="cp1251").pieces()) == "кухня"


@pytest.mark.parametrize("size", [4, 5, 6, 7])
def test_blocks_may_end_inside_a_character_or_a_line_end(path, monkeypatch, size):
    monkeypatch.setattr(text, "_BLOCK_BYTES", size)
    path.write_bytes("abc\r\nüüü\r\n\r\n€x".encode())
    blocks = TextFile(path, limit=100).blocks()
    numbered = [pair for first, lines in blocks for pair in enumerate(lines, first)]
    assert numbered == [(1, "abc"), (2, "üüü"), (3, ""), (4, "€x")]


def test_a_late_legacy_byte_is_read_with_a_note(path):
    path.write_bytes(b"1\n" * 400_000 + b"\xb0")
    source = TextFile(path, limit=1 << 20)
    assert "".join(source.pieces()).endswith("1\n°")
    assert "--encoding" in source.notes[0]


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (b"PK\x03\x04abc", None, "save the sheet as CSV"),
        (b"\x1f\x8b\x08", None, "gzip"),
        (bytes(range(256)), None, "binary file"),
        (b"a\nb\n\xff\n", "utf-8", "line 3: the text is not valid utf-8"),
        ("ü\né\n".encode() + b"\xff", None, "line 3: the text is not valid utf-8"),
        (b"a", "klingon", "not known"),
        (b"a", "hex", "not known"),
        (b"a" * 1001, None, "over the limit of 1000 bytes"),
    ],
)
def test_unreadable_content_is_named(path, content, encoding, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        list(TextFile(path, limit=1000, encoding=encoding).pieces())


def test_paths_that_are_not_files_are_named(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in (("absent", "no such file"), (".", "directory"), ("pipe", "a pipe")):
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name, limit=1 << 20)


def test_an_endless_line_is_refused(path):
    path.write_text("a\n" + "1" * (2 << 20))
    with pytest.raises(InputError, match="line 2: the line is over the limit"):
        list(TextFile(path, limit=4 << 20).blocks())
