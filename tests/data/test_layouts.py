import contextlib
import importlib.util
import json
import os
import pickle
import shutil
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptn_jax import InputError
from ptn_jax.data import feature_files, pixels
from ptn_jax.data.layouts import tfds_writer
from ptn_jax.data.sources import open_splits
from ptn_jax.data.trees import archives
from tests.data import layouts
from tests.made_up import TINY_TRAINING, blobs, peak_memory, picture, put, tiny_model

LFS = b"version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n"


def everything(data, **options):
    splits = open_splits(str(data), **options)
    return {s: (pixels.load(c, range(len(c)), 32), c.labels.tolist()) for s, c in splits.items()}


def assert_is_the_data_set(found):
    assert found.keys() == layouts.PIXELS.keys()
    for split, (images, labels) in found.items():
        np.testing.assert_array_equal(images, layouts.PIXELS[split])
        assert labels == layouts.LABELS


@pytest.mark.parametrize("layout", layouts.IMAGES)
def test_every_layout_gives_the_same_pixels_and_labels_in_the_same_order(tmp_path, layout):
    assert_is_the_data_set(everything(layout(tmp_path)))


def test_every_feature_layout_gives_the_same_scores(ptn, tmp_path):
    scores = []
    for layout in layouts.FEATURES:
        layout(tmp_path / "output.plk", *blobs([20] * 6, noise=2))
        ptn(
            "evaluate",
            f"--features={tmp_path}/output.plk",
            "--method=simpleshot",
            f"--out={tmp_path}/r",
        )
        scores.append(
            json.loads((tmp_path / "r").read_text())["methods"]["simpleshot"]["per_episode"]
        )
    assert len(set(scores[0])) > 5
    assert all(other == scores[0] for other in scores)


def test_prepared_sets_stream_without_tensorflow(ptn, tmp_path, monkeypatch):
    import tensorflow_datasets as tfds

    assert importlib.util.find_spec("tensorflow") is None
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))
    archive = layouts.cifar_100(tmp_path)
    for name in ("cifar_fs", "fc100"):
        ptn("prepare", f"--data={archive}", f"--name={name}")
    assert_is_the_data_set(everything("tfds:cifar_fs"))
    assert open_splits("tfds:fc100")["test"].class_names == ("apple", "bear")
    example = tfds.builder_from_directory(tmp_path / "tfds/cifar_fs/1.0.0").as_data_source("test")[
        0
    ]
    np.testing.assert_array_equal(example["image"], layouts.PIXELS["test"][0])
    assert "exists" in ptn("prepare", f"--data={archive}", "--name=fc100", fails=True)
    with pytest.raises(InputError, match="not prepared"):
        open_splits("tfds:mnist")
    records = next((tmp_path / "tfds/fc100").rglob("*-test.array_record*"))
    records.write_bytes(records.read_bytes()[:9000])
    with pytest.raises(InputError, match="truncated or damaged"):
        everything("tfds:fc100")


def test_training_memory_is_flat_in_the_number_of_images(ptn, tmp_path, monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path))
    image = put(tmp_path / "image.png", picture("red", 0, (200, 200)))  # 100 kB
    peaks = []
    for count in (300, 3000):
        for row in range(count):
            (folder := tmp_path / f"images{count}" / str(row % 5)).mkdir(
                parents=True, exist_ok=True
            )
            os.link(image, folder / f"{row}.png")
        ptn("prepare", f"--data={folder.parent}", f"--name=set{count}")
        flags = (
            f"--data=tfds:set{count}",
            f"--workdir={tmp_path}/run{count}",
            "--config.pretrain.epochs=1",
        )
        peaks.append(peak_memory("pretrain", *TINY_TRAINING, *flags))
    assert peaks[1] < 1.2 * peaks[0]


def damaged(content, place, cut):
    at = int(place * (len(content) - 1))
    return content[:at] if cut else content[:at] + bytes([content[at] ^ 0xA5]) + content[at + 1 :]


@pytest.mark.parametrize("layout", layouts.IMAGES[1:] + layouts.FEATURES)
def test_damaged_files_get_a_clear_error(tmp_path, layout):
    if layout in layouts.FEATURES:
        layout(data := tmp_path / "features", *blobs([3, 3]))
    else:
        data = layout(tmp_path)
    victims = sorted(
        path for path in tmp_path.glob("*") if path.is_file() and "phase_test" not in path.name
    )

    @given(st.sampled_from(victims), st.floats(0, 1), st.booleans())
    def check(victim, place, cut):
        content = victim.read_bytes()
        victim.write_bytes(damaged(content, place, cut))
        # A changed pixel, or a CSV cut between rows, is still a valid file.
        must_fail = cut and victim.suffix != ".csv"
        with (
            pytest.raises(InputError, match=str(tmp_path))
            if must_fail
            else contextlib.suppress(InputError)
        ):
            try:
                feature_files.read(data) if layout in layouts.FEATURES else everything(data)
            finally:
                victim.write_bytes(content)

    check()


@pytest.mark.parametrize(
    ("content", "cause"), [(LFS, "Git LFS"), (b"\n<!DOCTYPE html>", "web page"), (b"", "empty")]
)
def test_failed_downloads_are_named(tmp_path, content, cause):
    path = put(layouts.ren_mini(tmp_path) / "mini-imagenet-cache-val.pkl", content)
    for read in (
        lambda: everything(tmp_path),
        lambda: everything(path),
        lambda: feature_files.read(path),
    ):
        with pytest.raises(InputError, match=f"cache-val.pkl.*{cause}"):
            read()


def test_a_pickle_cannot_run_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    path = put(tmp_path / "data.pkl", pickle.dumps({"data": Trap()}))
    np.savez(tmp_path / "f.npz", features=np.array([Trap()]))
    for read in (
        lambda: everything(path),
        lambda: feature_files.read(path),
        lambda: feature_files.read(tmp_path / "f.npz"),
    ):
        with pytest.raises(InputError, match="could run code"):
            read()
    assert not (tmp_path / "ran").exists()


def test_overlapping_classes_are_named(tmp_path):
    shutil.copytree(layouts.folders(tmp_path) / "test/fox", tmp_path / "train/fox")
    with pytest.raises(InputError, match="train classes overlap the test classes: fox"):
        open_splits(str(tmp_path))
    assert list(open_splits(str(tmp_path), "test")) == ["test"]


def test_no_member_of_an_archive_lands_on_disk(tmp_path):
    (inner := tmp_path / "inner").mkdir()
    image = layouts.png(layouts.PIXELS["val"][0])
    archive = layouts.tar_of(
        inner / "a.tgz", {"../out.png": image, "/a/1.png": image, "b/1.png": image}
    )
    assert everything(archive)["all"][1] == [0, 1]
    assert sorted(tmp_path.rglob("*")) == [inner, archive]


@pytest.mark.parametrize("layout", [layouts.zipped, layouts.tarred])
def test_an_archive_past_the_limit_is_refused(tmp_path, monkeypatch, layout):
    monkeypatch.setattr(archives, "MAX_ARCHIVE_BYTES", 5000)
    with pytest.raises(InputError, match="too large"):
        everything(layout(tmp_path))


def test_the_real_zips_are_in_the_order_of_the_feature_files(real_data):
    images = open_splits(str(real_data / "cifar_fs"))["test"]
    with zipfile.ZipFile(real_data / "cifar_fs/test.zip") as archive:
        assert list(images.names) == [name for name in archive.namelist() if name.endswith("png")]
    np.testing.assert_array_equal(
        images.labels, np.load(real_data / "features/dinov2_test.npz")["labels"]
    )


def test_a_class_called_train_is_no_split_and_another_folder_is_no_class(tmp_path):
    layouts.folders(tmp_path)
    (tmp_path / "val/crab").rename(tmp_path / "val/train")
    assert open_splits(str(tmp_path / "val"))["all"].class_names == ("camel", "train")
    (tmp_path / "val").rename(tmp_path / "spare")
    assert open_splits(str(tmp_path)).keys() == {"train", "test", "spare"}


def test_pickles_whose_splits_are_unnamed_are_refused(tmp_path):
    for number, path in enumerate(sorted(layouts.ren_mini(tmp_path).iterdir())):
        path.rename(tmp_path / f"{number}.pkl")
    with pytest.raises(InputError, match="which is train, val or test"):
        open_splits(str(tmp_path))


def test_classes_two_folders_deep_are_pointed_out_and_can_be_chosen(tmp_path, capsys):
    for seed, folder in enumerate(["latin/a", "latin/b", "greek/a", "greek/b"]):
        put(tmp_path / f"set/{folder}/1.png", picture("red", seed))
    assert open_splits(str(tmp_path))["all"].class_names == ("greek", "latin")
    assert "greek/a, latin/a, are the classes, give --class_depth=2" in capsys.readouterr().err
    assert len(open_splits(str(tmp_path), class_depth=2)["all"].class_names) == 4


def test_unlabeled_rows_of_a_prepared_set_are_embedded(ptn, tmp_path, monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))
    records = tfds_writer._records

    def withheld(images, classes):
        """None of the test split's labels, and all but one of the others'."""
        for row, record in enumerate(records(images, classes)):
            example = tfds_writer.Example.FromString(record)
            if row == 0 or images.names[row].startswith("test"):
                example.features.feature["label"].int64_list.value[0] = -1
            yield example.SerializeToString()

    monkeypatch.setattr(tfds_writer, "_records", withheld)
    ptn("prepare", f"--data={layouts.folders(tmp_path / 'set')}", "--name=withheld")
    flags = "--data=tfds:withheld", f"--encoder={tiny_model(tmp_path / 'model')}", "--image_size=16"
    for split in ("test", "train"):
        ptn("embed", *flags, f"--split={split}", f"--out={tmp_path}/{split}.npz")
    test, train = (feature_files.read(tmp_path / f"{split}.npz") for split in ("test", "train"))
    assert (len(test.values), test.labels) == (len(layouts.LABELS), None)
    assert train.labels.tolist() == [*layouts.LABELS[1:], -1]
