"""A command says what it has understood, and takes no folder or column for labels unsaid."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from ptn_jax import InputError
from tests.labelled import command
from tests.made_up import finish, picture, put, start

PETS = {"e/cat/1.png": "cat", "e/cat/2.png": "cat", "e/dog/1.png": "dog"}
PILE = ["pile/a.png", "pile/b.png", "pile/c.png"]


def table(text, name="t.csv"):
    return put(Path(name), text.encode() if isinstance(text, str) else json.dumps(text).encode())


@pytest.mark.parametrize("name", ["label", "review"])
def test_a_dry_run_says_all_and_does_nothing(home, name):
    for stray in ("notes.txt", "0/more.txt", ".DS_Store", "@Recycle/x.png", ".IMG_1.jpg.icloud"):
        put(home / "pile" / stray, b"no image")
    before = sorted(home.rglob("*"))
    watch = "import atexit, sys; atexit.register(lambda: print('jax' in sys.modules))"
    flags = "--labeled=examples", "--unlabeled=pile", "--dry_run"
    said = finish(start(name, *flags, prelude=watch))
    for line in (
        "examples, as class folders; blue/0.png is of the class 'blue'",
        "4 images, of 3 classes: blue (1), green (2), red (1).",
        "The pile has 30 images",
        "Left out 2 files of the pile: 0/more.txt, notes.txt.",
        "Left out 2 files of the pile: .DS_Store, @Recycle.",
        "Warning: Left out 1 file of the pile: IMG_1.jpg. Reason: it is in iCloud",
    ):
        assert line in said
    assert said.endswith("False\n") and sorted(home.rglob("*")) == before


def test_each_class_is_counted_after_labelling(ptn, home):
    assert "By class: blue (10), green (10), red (10)." in ptn(*command())


def test_embed_and_evaluate_name_the_split_that_lists_of_classes_make(ptn, files):
    files(*(f"set/data/{name}/{copy}.png" for name in "abcde" for copy in range(2)))
    put(Path("set/lists/Base.txt"), b"a\r\nb\r\n\r\n")
    put(Path("set/lists/novel_classes.txt"), "c\nd\n".encode("utf-16"))
    for name in ("embed", "evaluate"):
        said = ptn(name, "--data=set", "--dry_run")
        assert "The test split of set has 4 images, of 2 classes: c (2), d (2)." in said
        assert "in no list, and are left out: e." in said


@pytest.mark.parametrize("folder", ["_unlabeled", "Unlabelled", "To Sort", "no_label", "TODO"])
def test_a_folder_that_is_named_like_no_label_is_no_class(understood, files, folder):
    files(*PETS, f"e/{folder}/1.png")
    labels, said = understood("e")
    assert labels == PETS and f"Warning: Left out 1 file of the examples: {folder}/1.png" in said


@pytest.mark.parametrize("folder", ["unknown", "train", "New folder"])
def test_a_doubtful_folder_stays_a_class_and_is_named(understood, files, folder):
    files(*PETS, f"e/{folder}/1.png")
    labels, said = understood("e")
    assert folder in labels.values() and f"Warning: The folder {folder!r}" in said


def test_without_the_pile_the_classes_may_lie_deeper(understood, files):
    wanted = {f"all/{path}": label for path, label in PETS.items()}
    files(*wanted, "all/june/1.png")
    labels, said = understood("all", pile="all/june")
    assert labels == wanted and "june/1.png. Reason: it is in the pile" in said


def test_a_pile_that_is_linked_among_the_examples_is_no_class(understood, files):
    files(*PETS, "real/1.png")
    os.symlink("../real", "e/new")
    assert understood("e", pile="e/new")[0] == PETS


def test_a_stated_depth_keeps_every_folder(understood, files):
    files(*PETS, "e/no_label/1.png")
    assert "--class_depth=1 keeps it" in understood("e")[1]
    assert "no_label" in understood("e", class_depth=1)[0].values()


def test_a_table_beside_several_folders_is_pointed_out(understood, files):
    files("e/part_1/1.png", "e/part_2/2.png")
    table("id,dx\n1,nv\n2,mel", "e/HAM_metadata.csv")
    assert "If they are in HAM_metadata.csv" in understood("e")[1]
    assert list(understood("e", label_column="dx")[0].values()) == ["nv", "mel"]


def test_our_own_outputs_never_come_back_as_examples(ptn, home):
    os.renames("pile", "set/test")
    rows = [
        f"{path.parent.name}{path.name},{path.parent.name}" for path in home.glob("examples/*/*")
    ]
    for path in list(home.glob("examples/*/*")):
        os.renames(path, f"set/train/{path.parent.name}{path.name}")
    table("\n".join(["image,label", *rows]), "set/train.csv")
    for _ in range(2):
        assert "The examples are 4 images" in ptn(*command("set", "set/test"), "--out=set/out")
        ptn("predict", "--model=set/out", "--images=set/test", "--out=set/test_labels.csv")


def test_a_corrected_copy_is_read_whatever_its_classes_and_the_encoding(ptn, home):
    os.rename("examples/red", "examples/-1"), os.rename("examples/blue", "examples/Füchse")
    ptn(*command())
    put(Path("copy.csv"), Path("out/labels.csv").read_bytes().replace(b",green,", b",odd,", 1))
    said = ptn(*command(labeled="copy.csv"), "--encoding=cp1252")
    assert "1 changed row" in said and "-1 (10), Füchse (10)" in said


def test_the_one_folder_of_a_split_is_no_class_unless_it_is_one_elsewhere(understood, files):
    wanted = {path.replace("e/", "e/train/"): label for path, label in PETS.items()}
    files(*wanted, "e/test/images/1.png", "e/val/cat/9.png")
    labels, said = understood("e")
    assert labels == wanted | {"e/val/cat/9.png": "cat"} and "'images' is the only folder" in said


def test_flat_splits_take_their_classes_from_a_table_or_have_none(understood, files):
    files("e/train/1.png", "e/train/2.png", "e/test/3.png")
    labels, said = understood("e")
    assert not labels and "'train' is a split" in said
    table("id,label\n1,cat\n2,dog", "e/train.csv"), table("id,site\n3,north", "e/test.csv")
    labels, said = understood("e")
    assert labels == {"e/train/1.png": "cat", "e/train/2.png": "dog"} and "test.csv" in said


@pytest.mark.parametrize("mask", ["e/GT/{}.png", "e/cat/masks/{}.png", "e/cat/{}_mask.png"])
def test_masks_are_no_examples_but_faces_in_masks_are(understood, files, mask):
    faces = {"e/mask/1.png": "mask", "e/no_mask/1.png": "no_mask"}
    files(*PETS, *faces)
    for number in (1, 2):
        put(Path(mask.format(number)), Image.fromarray(np.tri(24, k=number, dtype="u1") * 255))
    labels, said = understood("e")
    assert labels == PETS | faces and "2 files of the examples" in said and "like a mask" in said


@pytest.mark.parametrize(
    ("header", "row", "column"),
    [
        ("class,order,species", "Aves,Owls,{}", "species"),
        ("category,Breed", "{},x", "category"),
        ("label,predicted label", "{},x", "label"),
    ],
)
def test_a_rival_column_is_named(understood, files, header, row, column):
    files(*PILE)
    table(f"file,{header}\na.png,{row.format('cat')}\nb.png,{row.format('dog')}")
    labels, said = understood("t.csv")
    assert list(labels.values()) == ["cat", "dog"]
    assert f"labels in column {column}" in said and "give --label_column" in said


@pytest.mark.parametrize(
    ("column", "yes", "no"), [("Confidence", "1", "0.0"), ("verified", "", "No")]
)
def test_a_label_that_another_column_denies_is_left_out(understood, files, column, yes, no):
    files(*PILE)
    table(f"id;class;{column}\na;cat;{yes}\na;dog;{no}\nb;dog;{no}")
    labels, said = understood("t.csv")
    assert labels == {"pile/a.png": "cat"} and "2 of the 3 rows" in said


@pytest.mark.parametrize(
    "text", ["filename, cat\na.png, 1\nb.png, 1", "f,dog,cat\na.png,0,1\nb.png,0,1"]
)
def test_a_split_of_one_class_has_its_columns_name(understood, files, text):
    files(*PILE)
    assert set(understood(table(text))[0].values()) == {"cat"}


def test_all_images_with_two_labels_are_named_at_once(understood, files):
    files(*PILE)
    table("File,Species\na.png,fox\na.png,deer\nb.png,fox\nB.PNG,owl\nc.png,fox\nc.png,fox")
    labels, said = understood("t.csv")
    assert labels == {"pile/c.png": "fox"} and "line 2: a.png" in said and "line 4: b.png" in said


def test_all_copies_that_are_filed_under_two_classes_are_named_at_once(ptn, home):
    for seed in range(3):
        for colour in ("red", "blue"):
            put(home / f"examples/{colour}/twice{seed}.png", picture("red", seed))
    said = ptn(*command())
    assert all(f"blue/twice{seed}.png (blue) and red/twice{seed}.png" in said for seed in range(3))


def test_cocos_names_are_whole_and_a_sequences_label_is_not_a_frames(understood, files):
    files(*PILE, "pile/d.png")
    names = ["orange", "peel", "orange peel", "orange"]
    document = {
        "images": [{"id": n, "file_name": f"{stem}.png"} for n, stem in enumerate("abcd")],
        "categories": [{"id": n, "name": name} for n, name in enumerate(names)],
        "annotations": [
            {"image_id": n, "category_id": n, "sequence_level_annotation": n == 3} for n in range(4)
        ],
    }
    labels, said = understood(table(document))
    assert list(labels.values()) == names[:3] and "whole sequence" in said
    assert list(understood("t.csv", label_column="sequence")[0].values()) == names


CVAT = """<?xml version="1.0" encoding="{}"?><!-- saved --><annotations><version>1.1</version>
<image name="a.png"><tag label="café"/><box label="ear" xtl="1" ytl="1" xbr="9" ybr="9"/></image>
<image name="b.png"><polygon label="dog" points="1,1;5,5;1,5"/></image><image name="c.png"/>
</annotations>"""


@pytest.mark.parametrize(
    "content",
    [
        CVAT.format("utf-8").encode("utf-8-sig"),
        CVAT.format("utf-16").encode("utf-16"),
        json.dumps({"a.png": "café", "b.png": ["dog"], "c.png": None}).encode(),
        json.dumps({"a.png": "café", "b.png": "dog", "c.png": -1}).encode(),
        '{"a.png": "café", "b.png": "dog", "c.png": "dog", "c.png": "café"}'.encode(),
        json.dumps({"café": ["a.png"], "dog": ["b.png"]}).encode(),
        json.dumps({"file": {"0": "a", "1": "b"}, "label": {"0": "café", "1": "dog"}}).encode(),
        json.dumps({"labels": [["a.png", "café"], ["b.png", "dog"]]}).encode(),
        json.dumps({"a": {"label": "café"}, "b": {"label": "dog"}}, indent=1).encode("utf-16"),
        json.dumps({"classes": ["dog", "café"], "labels": {"a": 1, "b": 0, "c": None}}).encode(),
    ],
)
def test_cvats_xml_and_objects_from_names_to_labels(understood, files, content):
    files(*PILE)
    assert understood(put(Path("t"), content))[0] == {"pile/a.png": "café", "pile/b.png": "dog"}


def test_cvats_export_has_its_images_in_a_subsets_folder(understood, files):
    files(*(f"e/images/default/{stem}.png" for stem in "abc"))
    for labeled in (table(CVAT.format("utf-8"), "e/annotations.xml"), "e"):
        labels, said = understood(labeled)
        assert len(labels) == 2 and "same name" not in said


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("<?xml version='1.0'?><annotations><track/></annotations>", "CVAT for images"),
        ("<?xml version='1.0'?><annotations><image", "not valid XML"),
        ("<?xml version='1.0'?><!DOCTYPE a [<!ENTITY b 'c'>]><annotations/>", "not valid XML"),
        ("<?xml version='1.0'?>\n<!DOCTYPE html><html/>", "web page"),
    ],
)
def test_other_xml_is_refused_for_what_it_is(understood, content, cause):
    with pytest.raises(InputError, match=cause):
        understood(table(content))


def test_paths_from_elsewhere_are_found_by_their_ends_but_namesakes_are_not(understood, files):
    files("pile/x/cat (1).png", "pile/y/2.png", "pile/y/3.png", "pile/z/4.png")
    table("path,label\n/data/upload/1/0a1b2c3d-cat_1.png,cat\n..\\..\\server\\y\\2.png,dog")
    assert understood("t.csv")[0] == {"pile/x/cat (1).png": "cat", "pile/y/2.png": "dog"}
    with pytest.raises(InputError, match=r"line 2: 'z/3\.png' does not exist"):
        understood(table("path,label\nz/3.png,cat\ny/2.png,dog"))


def test_a_column_of_addresses_is_no_folder(understood, files):
    files(*PILE)
    labels, said = understood(table("name,where,label\na.png,s3://b/1,cat\nb.png,s3://b/2,dog"))
    assert len(labels) == 2 and "Warning" not in said


def test_control_characters_never_reach_the_terminal(ptn, home):
    put(home / "pile/\x1b[2J\x07bad\nError: x.png", b"no image")
    os.rename("examples/red", "examples/r\x1b[31med")
    said = ptn(*command()) + ptn(*command(labeled="gone\x1b[0m"), fails=True)
    assert "\\x1b[2J\\x07bad\\nError" in said and "\x1b" not in said and "\x07" not in said


def test_an_unknown_encoding_is_refused(ptn, home):
    for name in ("klingon", "base64"):
        assert f"--encoding={name} is not known" in ptn(
            *command(), f"--encoding={name}", fails=True
        )
