import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptn_jax import InputError
from ptn_jax.data.label_tables import read_pairs
from ptn_jax.labeling.outputs import write_table

WANTED = [("a/é 1.png", "café"), ("b/x,y.png", "007")]


def pairs(raw, exists=lambda path: path in dict(WANTED)):
    return [row[1:] for row in read_pairs("labels.csv", raw, exists)]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac_roman"]
)
@pytest.mark.parametrize(
    "text",
    [
        'path,label\na/é 1.png,café\n"b/x,y.png",007',
        "Label;File Name;Note\r\ncafé;a\\é 1.png;1,5\r\n;;\r\n007;b\\x,y.png;\r\n",
        "My pictures, May\n\nPATH\tCLASS\ra/é 1.png\t café \rb/x,y.png\t007\r",
        "sep=;\npath;label\na/é 1.png;café\n# checked\nb/x,y.png;007\n",
        'a/é 1.png, café\n"b/x,y.png", "007"\n',
    ],
)
def test_tables_as_people_save_them(text, encoding):
    assert pairs(text.encode(encoding)) == WANTED


@pytest.mark.parametrize(("name", "encoding"), [("кошка", "cp1251"), ("ねこの写真", "cp932")])
def test_the_encoding_under_which_the_files_exist_wins(name, encoding):
    raw = f"path,label\n{name}.png,{name}".encode(encoding)
    assert pairs(raw, f"{name}.png".__eq__) == [(f"{name}.png", name)]


def test_what_we_write_reads_back_and_is_no_formula(tmp_path):
    @given(st.text("=+-@'a,;\"é", min_size=1, max_size=4))
    def check(name):
        write_table(tmp_path / "t.csv", ["path", "label"], [[f"{name}.png", name]])
        assert (
            list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))[1][1][0] not in "=+-@"
        )
        assert pairs((tmp_path / "t.csv").read_bytes()) == [(f"{name}.png", name)]

    check()


@pytest.mark.parametrize("raw", [b"", b"path,label\n", b"just some words", bytes(range(256))])
def test_a_table_without_rows_is_refused(raw):
    with pytest.raises(InputError, match=r"labels\.csv"):
        pairs(raw)


def test_a_stray_byte_is_named_and_does_not_garble_the_rest():
    text = "path,label,note\né.png,crème brûlée,x".encode()
    assert pairs(text + b"\x92") == [("é.png", "crème brûlée")]
    with pytest.raises(InputError, match="line 3"):
        pairs(text + b"\nb.png,a\x92")
