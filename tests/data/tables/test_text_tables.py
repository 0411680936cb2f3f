import csv
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptn_jax import InputError
from ptn_jax.data.annotations.any_file import read
from ptn_jax.data.label_rows import FileChoices
from ptn_jax.data.tables.text_tables import as_csv

WANTED = [("a/é 1.png", "café"), ("b/x,y.png", "007")]


def pairs(raw, **choices):
    file = read("labels.csv", raw, dict(WANTED).__contains__, FileChoices(**choices))
    return [row[1:3] for row in file.rows]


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
    named = None if encoding.startswith("utf") else encoding
    assert pairs(text.encode(encoding), encoding=named) == WANTED


def test_what_we_write_reads_back_and_is_no_formula(tmp_path):
    @given(st.text("=+-@'a,;\"é", min_size=1, max_size=4))
    def check(name):
        (tmp_path / "t.csv").write_bytes(as_csv([["path", "label"], [f"{name}.png", name]]))
        assert (
            list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))[1][1][0] not in "=+-@"
        )
        assert pairs((tmp_path / "t.csv").read_bytes()) == [(f"{name}.png", name)]

    check()


@pytest.mark.parametrize("raw", [b"", b"path,label\n", b"just some words", bytes(range(256))])
def test_a_table_without_rows_is_refused(raw):
    with pytest.raises(InputError, match=r"labels\.csv"):
        pairs(raw)


@pytest.mark.parametrize(
    "text",
    [
        "annotation_id,annotator,choice,id,image,lead_time\n"
        '1,1,café,1,a/é 1.png,2.5\n2,1,007,2,"b/x,y.png",3',
        "image;id;sort;annotator;created_at\na/é 1.png;1;café;1;2024\nb/x,y.png;2;007;1;2025",
        "Nr;Bild;Art\n1;a/é 1.png;café\n2;b/x,y.png;007",
        "Pictures;May\n\nName;Species\na/é 1.png;café\nb/x,y.png;007",
        "café;a/é 1.png\n007;b/x,y.png",
        'image;choice\na/é 1.png;"{""choices"": [""café""]}"\nb/x,y.png;007',
    ],
)
def test_columns_are_found_by_name_and_by_content(text):
    assert pairs(text.encode()) == WANTED


def test_columns_that_could_each_be_the_label_are_named():
    raw = "who;photo;kind\nAnn;a/é 1.png;café\nBo;b/x,y.png;007".encode()
    with pytest.raises(InputError, match="--label_column with one of: who, kind"):
        pairs(raw)
    for choice in ("Kind", "3"):
        assert pairs(raw, label_column=choice) == WANTED


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("gbk", ["猫", "狗"]),
        ("gbk", ["条纹", "十字", "圆形"]),
        ("cp932", ["ねこ", "犬"]),
        ("cp932", ["良品", "不良"]),
        ("cp932", ["テスト", "ソファ"]),
        ("cp949", ["고양이", "강아지"]),
        ("cp1251", ["кошка", "Собака"]),
        ("cp1252", ["grün", "Größe", "été"]),
        ("mac_roman", ["grün", "café"]),
    ],
)
def test_a_guessed_code_page_is_said_and_a_named_one_overrules_it(encoding, labels, capsys):
    text = "path,label\n" + "".join(f"{row}.png,{label}\n" for row, label in enumerate(labels))
    pairs(text.encode(encoding))
    assert "not in UTF-8" in capsys.readouterr().err
    assert [label for _, label in pairs(text.encode(encoding), encoding=encoding)] == labels
    assert not capsys.readouterr().err
    with pytest.raises(InputError, match="is not text in utf-8"):
        pairs(text.encode(encoding), encoding="utf-8")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
def test_one_accent_on_the_last_of_many_rows(encoding):
    text = "path,label\n" + "".join(f"{row}.png,plain\n" for row in range(100_000)) + "x.png,café"
    rows = pairs(text.encode(encoding))
    assert (len(rows), rows[-1]) == (100_001, ("x.png", "café"))


def test_a_large_table_is_not_held_as_cells():
    others = ",".join(f"value{number}" for number in range(30))
    body = "".join(f"{row}.png,,{others}\n" for row in range(40_000))
    raw = f"path,kind,{others}\n{body}x.png,café,{others}\n".encode()
    pairs(b"path,label\na.png,b")  # The libraries are loaded first.
    tracemalloc.start()
    file = read("t.csv", raw, lambda path: None, FileChoices(label_column="kind"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert file.rows[-1][1:3] == ("x.png", "café")
    assert len(file.rows) + file.further_rows["no label"] == 40_001
    assert peak < 3 * len(raw)


def test_a_column_that_only_the_last_row_fills_is_still_seen():
    text = "file,who,kind\n" + "".join(f"{row}.png,,\n" for row in range(99_999)) + "x.png,,cat"
    assert pairs(text.encode())[-1] == ("x.png", "cat")
