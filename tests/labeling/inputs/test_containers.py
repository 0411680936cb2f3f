"""Parquet files, shards and tars hold the same pile as a folder does."""

import io
import json
import os
import tarfile
import tracemalloc
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ptn_jax import InputError
from ptn_jax.data.sources import open_splits
from ptn_jax.labeling.inputs import pictures
from tests.labelled import assert_right, command, table
from tests.made_up import encoded, picture, put

CLASSES = ["red", "green", "blue"]


def parquet(path, images, labels=None, has_paths=True):
    """A file as Hugging Face's `datasets` writes one."""
    cells = [{"bytes": p.read_bytes(), "path": p.name if has_paths else None} for p in images]
    kind = pa.struct([("bytes", pa.binary()), ("path", pa.string())])
    columns = {"image": pa.array(cells, kind)} | ({} if labels is None else {"label": labels})
    features = {"image": {"_type": "Image"}, "label": {"_type": "ClassLabel", "names": CLASSES}}
    metadata = {"huggingface": json.dumps({"info": {"features": features}})}
    Path(path).parent.mkdir(exist_ok=True)
    pq.write_table(pa.table(columns, metadata=metadata), path, row_group_size=4)


def tar(path, members):
    Path(path).parent.mkdir(exist_ok=True)
    with tarfile.open(path, "w:gz" if path.endswith("gz") else "w") as archive:
        for name, content in members.items():
            (member := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(member, io.BytesIO(content))


def test_parquet_as_the_examples_and_as_a_pile_of_shards(ptn, home):
    examples, pile = sorted(home.glob("examples/*/*")), sorted(home.glob("pile/*/*"))
    numbers = [CLASSES.index(path.parent.name) for path in examples]
    parquet("train.parquet", [*examples, pile[0]], [*numbers, -1])
    for number in range(2):
        parquet(f"set/test-0000{number}-of-00002.parquet", pile[number::2])
    said = ptn(*command("train.parquet", "set"))
    assert "blue (1), green (2), red (1)" in said and "1 of the 5 rows" in said
    assert_right(table())
    ptn("export", "--model=out", "--format=folders", "--out=sorted")
    assert Path("sorted/red/red_3.png").read_bytes() == Path("pile/1/red_3.png").read_bytes()


def test_images_with_no_names_are_exported_with_a_suffix(ptn, home):
    parquet("pile.parquet", sorted(home.glob("pile/*/*")), has_paths=False)
    ptn(*command(unlabeled="pile.parquet"))
    ptn("export", "--model=out", "--format=folders", "--out=sorted")
    assert Path("sorted/blue/00.png").read_bytes() == Path("pile/0/blue_0.png").read_bytes()


def test_metadata_parquet(understood, files):
    files("e/1.png", "e/2.png")
    pq.write_table(
        pa.table({"file_name": ["1.png", "2.png"], "label": [7, 8]}), "e/metadata.parquet"
    )
    assert (
        understood("e")[0]
        == understood("e/metadata.parquet")[0]
        == {"e/1.png": "7", "e/2.png": "8"}
    )
    put(Path("cut.parquet"), Path("e/metadata.parquet").read_bytes()[:-20])
    with pytest.raises(InputError, match=r"cut\.parquet is not a readable Parquet file"):
        understood("cut.parquet")


def test_a_split_of_several_parquet_shards_is_one_split(files):
    images = files(*(f"{number}.png" for number in range(6)))
    parquet("set/train-00000-of-00001.parquet", images[:2], [0, 0])
    parquet("set/test-00000-of-00002.parquet", images[2:4], [1, 2])
    parquet("set/test-00001-of-00002.parquet", images[4:], [2, 2])
    test = open_splits("set")["test"]
    assert (test.class_names, test.labels.tolist()) == (("blue", "green"), [0, 0, 0, 1])
    assert test.read(3) == images[2].read_bytes()


@pytest.mark.parametrize(
    ("shards", "labels"),
    [
        (
            {
                "s-000.tar": {"a.png": 0, "a.cls": b"3\n"},
                "s-001.tar.gz": {"a.png": 1, "a.cls": b"4"},
            },
            "34",
        ),
        ({"s-000.tar": {"x/a.png": 0}, "s-001.tar": {"x/b.png": 1, "y/a.png": 2}}, "xxy"),
        ({"x.tar": {"a.png": 0}, "y.tar": {"a.png": 1}}, "xy"),
    ],
)
def test_a_folder_of_tars_has_its_labels(understood, shards, labels):
    for name, members in shards.items():
        contents = {
            k: v if isinstance(v, bytes) else encoded(picture("red", v)) for k, v in members.items()
        }
        tar(f"e/{name}", contents)
    assert "".join(understood("e")[0].values()) == labels


def test_all_that_a_tar_of_few_labels_leaves_out_is_counted(understood, files):
    images = {f"{number}.png": encoded(picture("red", number)) for number in range(5)}
    tar("e/s-000.tar", images | {"0.cls": b"0", "1.cls": b"1", "clip.txt": b"notes"})
    files("e/preview.png")
    labels, said = understood("e")
    assert len(labels) == 2 and "3 files of the examples" in said
    assert "clip.txt" in said and "preview.png" in said and ".cls" not in said


@pytest.mark.parametrize("mode", ["w", "w:gz"])
def test_a_tars_links_are_its_files_and_any_other_is_named(files, mode):
    (first,) = files("pile/a/1.png")
    os.link(first, "pile/hard.png"), os.symlink("a/1.png", "pile/soft.png")
    os.symlink("../outside.png", "pile/astray.png")
    with tarfile.open("pile.tar", mode) as archive:
        archive.add("pile")
    listed = pictures.pile("--unlabeled", Path("pile.tar"))
    assert [picture.read() for picture in listed.pictures] == [first.read_bytes()] * 3
    assert [remark.name for remark in listed.skipped] == ["pile/astray.png"]


@pytest.mark.parametrize("name", ["pile.tar", "pile.tgz"])
def test_a_video_in_a_tar_is_not_read_whole(files, name):
    video = b"\0\0\0\x18ftypmp42" + bytes(2**26)
    tar(name, {"1.png": encoded(picture("red", 0)), "clip.mp4": video})
    tracemalloc.start()
    listed = pictures.pile("--unlabeled", Path(name))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "video" in listed.skipped[0].reason and peak < len(video) / 3
