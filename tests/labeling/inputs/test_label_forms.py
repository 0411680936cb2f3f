"""Each tool's file of labels gives what a plain CSV would."""

import datetime
import io
import json
import os
import zipfile
from pathlib import Path

import openpyxl
import pytest

from ptn_jax import InputError
from ptn_jax.data.tables import workbooks
from ptn_jax.labeling.inputs import labeled_files
from tests.made_up import picture, put

ROWS = [
    ("a/1.png", "cat"),
    ("a/2 x.png", "golden retriever"),
    ("b/1.png", "NA"),
    ("b/3.png", "cat"),
]
CLASSES = ["cat", "golden retriever", "NA"]


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate([*dict(ROWS), "1.png", "3.png", "007.png"]):
        put(tmp_path / "pile" / name, picture("red", seed))

    def found(content, name="labels", **layout):
        if content is not None:
            put(Path(name), content if isinstance(content, bytes) else content.encode())
        around = labeled_files.Surroundings([Path("pile")])
        listed = labeled_files.read(Path(name), labeled_files.Layout(**layout), around)
        return [(os.path.relpath(own.location, "pile"), own.label) for own in listed.pictures]

    return found


def workbook(rows, formats=()):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    sheet = book.create_sheet("labels")
    for row in rows:
        sheet.append(row)
    for place, pattern in dict(formats).items():
        sheet[place].number_format = pattern
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def task(path, *answers, **more):
    result = [{"from_name": "choice", "value": {"choices": list(answers)}}]
    return {
        "data": {"image": f"/data/local-files/?d=pile/{path}"},
        "annotations": [{"result": result, **more}],
    }


def coco(ids):
    return {
        "images": [{"id": ids(n), "file_name": path} for n, (path, _) in enumerate(ROWS)],
        "categories": [{"id": n, "name": name} for n, name in enumerate(CLASSES)],
        "annotations": [
            {"image_id": ids(n), "category_id": CLASSES.index(label)}
            for n, (_, label) in enumerate(ROWS)
        ]
        * 2,
    }


def lines(header, row):
    return "\n".join([header, *(row(path, label) for path, label in ROWS)])


FORMS = {
    "Hugging Face": "\n".join(json.dumps({"file_name": p, "label": name}) for p, name in ROWS),
    "Label Studio": json.dumps(
        [task(*row) for row in ROWS] + [task("1.png", "cat", was_cancelled=True)]
    ),
    "JSON-MIN": json.dumps(
        [{"image": p, "id": 1, "choice": name, "annotator": 2} for p, name in ROWS]
    ),
    "COCO": json.dumps(coco(int), indent=1),
    "COCO Camera Traps": json.dumps(coco("id{}".format)).encode("utf-16"),
    "Roboflow": lines(
        f"filename, {', '.join(CLASSES)}",
        lambda path, label: path + "".join(f", {int(label == own)}" for own in CLASSES),
    ),
    "ISIC": lines(
        f"image,{','.join(CLASSES)},UNK",
        lambda path, label: path[:-4] + "".join(f",{label == own:.1f}" for own in [*CLASSES, ""]),
    ),
    "Timelapse": lines(
        "RootFolder,File,RelativePath,DateTime,DeleteFlag,Species",
        lambda path, label: f'pile,{path[2:]},{path[0]},2024-05-01 10:00,false,"{label}"',
    ),
    "another folder column": lines("name;site;label", lambda p, label: f'{p[2:]};{p[0]};"{label}"'),
    "EcoTaxa": lines(
        "img_file_name\tobject_id\tobject_annotation_category\tobject_annotation_status\n"
        "[t]\t[t]\t[t]\t[t]\n1.png\to\tcat\tpredicted",
        lambda path, label: f'{path}\to{path[:3]}\t"{label}"\tvalidated',
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_plain_rows(read, form):
    assert read(FORMS[form]) == ROWS


def test_one_hot_columns_survive_units_other_spellings_and_a_total(read, capsys):
    text = (
        "file,cat,dog\n[name],-,-\n1.png,1E+00,0\n3.png,,TRUE\na/1.png,1,0\nb/1.png,1,1\nTotal,3,2"
    )
    assert read(text) == [("1.png", "cat"), ("3.png", "dog"), ("a/1.png", "cat")]
    assert "several labels" in capsys.readouterr().err


def test_caffes_list(read):
    assert read("a/1.png 0\r\na/2 x.png  1\n") == [("a/1.png", "0"), ("a/2 x.png", "1")]


def test_a_workbook_is_read_as_it_is_shown(read):
    day = datetime.datetime(2024, 5, 1)
    rows = [
        ("id", "label"),
        (7, 7),
        ("1", day),
        ("3.png", day),
        ("a/1.png", 2.0),
        ("b/1.png", "#N/A"),
    ]
    formats = {"A2": "000", "B2": '"no. "00', "B3": "dd/mm/yyyy", "B4": "d\\-mmm\\-yy"}
    assert read(workbook(rows, formats), "t.xlsx") == [
        ("007.png", "no. 07"),
        ("1.png", "01/05/2024"),
        ("3.png", "1-May-24"),
        ("a/1.png", "2"),
    ]


@pytest.mark.parametrize("is_zipped", [False, True])
def test_each_split_has_its_own_metadata(read, is_zipped):
    put(Path("set/train/metadata.csv"), b"file_name,label\n1.png,cat\n")
    put(Path("set/test/metadata.jsonl"), b'{"file_name": "1.png", "label": 7}\n')
    with zipfile.ZipFile("set.zip", "w") as archive:
        for seed, split in enumerate(("train", "test")):
            put(Path("set", split, "1.png"), picture("red", seed))
            for path in Path("set", split).iterdir():
                archive.write(path)
    found = read(None, "set.zip" if is_zipped else "set")
    assert [(path.split("/")[-2], label) for path, label in found] == [
        ("test", "7"),
        ("train", "cat"),
    ]


@pytest.mark.parametrize("missing", ["NA", "NaN", "NULL", "#N/A", "<NA>", "\\N"])
def test_missing_values_are_counted_and_are_no_label(read, capsys, missing):
    found = read(f'label,path\n{missing},1.png\n{missing},3.png\n"{missing}",a/1.png\nNone,b/1.png')
    assert found == [("a/1.png", missing), ("b/1.png", "None")]
    assert "2 of the 4 rows" in capsys.readouterr().err


@pytest.mark.parametrize("several", ["cat dog", "dog|cat", '"cat, dog"', "\"['cat', 'dog']\""])
def test_several_labels_are_no_class_and_their_rows_are_named(read, capsys, several):
    found = read(f"path,label\n1.png,cat\n3.png,dog\na/1.png,{several}\nb/1.png,hot dog")
    assert [label for _, label in found] == ["cat", "dog", "hot dog"]
    said = capsys.readouterr().err
    assert "line 4: a/1.png" in said and "hot dog" not in said


def test_labels_that_may_be_several_are_named(read, capsys):
    read("path,label\n1.png,clear primary\n3.png,haze primary\na/1.png,clear haze\nb/1.png,a|b")
    assert "4 labels of labels may each be several" in capsys.readouterr().err


def test_cocos_images_of_several_categories_or_none_are_named(read, capsys):
    document = coco(int)
    document["annotations"][:] = [*document["annotations"][:3], {"image_id": 0, "category_id": 1}]
    assert read(json.dumps(document)) == ROWS[1:3]
    said = capsys.readouterr().err
    assert "a/1.png" in said and "b/3.png" in said


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("[" * 200 + "]" * 200, "nested too deeply"),
        ('{"a":' * 100_000, "nested too deeply"),
        ('{"path": "1.png", "label": "a"}\n{"path"', "not valid JSON"),
        ('{"images": [{"id": 1}], "categories": []}', "lacks 'file_name'"),
        ("[[1, 2]]", "not a list of records"),
        (json.dumps([{str(n): 1} for n in range(2001)]), "too large"),
        (workbook([range(2001)]), "too large"),
    ],
    ids=range(7),
)
def test_a_file_past_a_limit_or_of_no_known_shape_is_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_workbook_that_unpacks_to_too_much_or_is_cut_short_is_refused(read, monkeypatch):
    with pytest.raises(InputError, match="damaged"):
        read(workbook(ROWS)[:-99], "t.xlsx")
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="too large"):
        read(workbook(ROWS), "t.xlsx")
