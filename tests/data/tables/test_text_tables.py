import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptn_jax import InputError
from ptn_jax.data.tables.label_tables import Columns, read
from ptn_jax.labeling.run_folder.label_files import write_table

WANTED = [("a/é 1.png", "café"), ("b/x,y.png", "007")]


def pairs(raw, exists=lambda path: path in dict(WANTED)):
    return [row[1:3] for row in read("labels.csv", raw, exists)]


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
        found = read("t.csv", raw, dict(WANTED).__contains__, Columns(label=choice))
        assert [pair[1:3] for pair in found] == WANTED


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
def test_the_code_page_is_told_from_the_labels_alone_and_is_said(encoding, labels, capsys):
    text = "path,label\n" + "".join(f"{row}.png,{label}\n" for row, label in enumerate(labels))
    assert [
        label for _, label in pairs(text.encode(encoding), lambda path: path[0].isdigit())
    ] == labels
    assert "not in UTF-8" in capsys.readouterr().err
