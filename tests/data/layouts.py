"""One small data set, written in each layout that the field uses."""

import collections
import io
import pickle
import pickletools
import tarfile
import zipfile

import numpy as np
from PIL import Image

from tests.made_up import encoded, put

_rng = np.random.default_rng(0)
CLASSES = {"train": ["apple", "bear"], "val": ["camel", "crab"], "test": ["fox", "rose"]}
PIXELS = {split: _rng.integers(256, size=(6, 32, 32, 3), dtype=np.uint8) for split in CLASSES}
LABELS = [0, 0, 0, 1, 1, 1]


def files():
    for split, names in CLASSES.items():
        for row, label in enumerate(LABELS):
            yield split, names[label], f"{split}{row}.png", PIXELS[split][row]


def png(pixels):
    return encoded(Image.fromarray(pixels))


def folders(root):
    for split, name, file, pixels in files():
        put(root / split / name / file, png(pixels))
    return root


def zipped(root):
    with zipfile.ZipFile(root / "download", "w", zipfile.ZIP_DEFLATED) as archive:
        for split, name, file, pixels in files():
            archive.writestr(f"set/{split}/{name}/{file}", png(pixels))
        archive.writestr("__MACOSX/set/._train", b"junk")
    return root / "download"


def zip_for_each_split(root):
    for split, name, file, pixels in files():
        with zipfile.ZipFile(root / f"{split}.zip", "a") as archive:
            archive.writestr(f"{split}/{name}/{file}", png(pixels))
    return root


def tar_of(path, members):
    with tarfile.open(path, "w:gz") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return path


def tarred(root):
    return tar_of(
        root / "set.tar.gz", {f"./{s}/{n}/{f}": png(pixels) for s, n, f, pixels in files()}
    )


def ravi(root, header="filename,label\n", separator=",", encoding="utf-8"):
    tables = dict.fromkeys(CLASSES, header)
    for split, name, file, pixels in reversed(list(files())):
        put(root / "images" / file, png(pixels))
        tables[split] += f"{file}{separator}{name}\r\n"
    for split, text in tables.items():
        put(root / f"{split}.csv", text.encode(encoding))
    return root


def ravi_from_a_spreadsheet(root):
    return ravi(root, "My split;\n;\nFileName;LABEL\n", ";", "utf-16")


def as_python_2(value):
    """Python 2 kept bytes, and every name, as 8-bit strings."""
    modern = pickle.dumps(value, protocol=3)
    old = bytearray(modern.replace(b"\x80\x03", b"\x80\x02", 1))
    for opcode, _, place in pickletools.genops(modern):
        if code := {"BINBYTES": b"T", "BINUNICODE": b"T", "SHORT_BINBYTES": b"U"}.get(opcode.name):
            old[place] = code[0]
    return bytes(old).replace(b"numpy._core", b"numpy.core")


def ren_mini(root):
    for split, (first, second) in CLASSES.items():
        content = {"image_data": PIXELS[split], "class_dict": {second: [3, 4, 5], first: [0, 1, 2]}}
        put(root / f"mini-imagenet-cache-{split}.pkl", as_python_2(content))
    return root


def ren_tiered(root, key="label_specific"):
    for split in CLASSES:
        images = [np.frombuffer(png(pixels), np.uint8)[:, None] for pixels in PIXELS[split]]
        put(root / f"{split}_images_png.pkl", pickle.dumps(images, protocol=2))
        put(root / f"{split}_labels.pkl", pickle.dumps({key: np.array(LABELS)}, protocol=0))
    return root


def rfs_tiered(root):
    return ren_tiered(root, "labels")


def metaoptnet(root):
    names = {"train_phase_train": "train", "train_phase_test": "val", "val": "val", "test": "test"}
    for file, split in names.items():
        labels = [np.int64(2 * list(CLASSES).index(split) + label) for label in LABELS]
        content = {"data": PIXELS[split], "labels": labels}
        put(root / f"miniImageNet_category_split_{file}.pickle", pickle.dumps(content, protocol=5))
    return root


def cifar_100(root):
    names = sorted(name for pair in CLASSES.values() for name in pair)
    rows = [
        {
            "data": pixels.transpose(2, 0, 1).ravel(),
            "fine_labels": names.index(name),
            "filenames": file,
            "coarse_labels": {"train": 0, "val": 1, "test": 8}[split],
        }
        for split, name, file, pixels in files()
    ]
    members = {"cifar-100-python/meta": as_python_2({"fine_label_names": names})}
    for half, part in {"train": rows[1::2], "test": rows[::2]}.items():
        content = {key: [row[key] for row in part] for key in rows[0]}
        members[f"cifar-100-python/{half}"] = as_python_2(
            content | {"data": np.stack(content["data"])}
        )
    return tar_of(root / "cifar-100-python.tar.gz", members)


IMAGES = [
    folders,
    zipped,
    zip_for_each_split,
    tarred,
    ravi,
    ravi_from_a_spreadsheet,
    ren_mini,
    ren_tiered,
    rfs_tiered,
    metaoptnet,
    cifar_100,
]


def npz(path, features, labels):
    with path.open("wb") as stream:
        np.savez(stream, features=features, labels=labels)


def npz_of_objects(path, features, labels):
    npz(path, features.astype(float), np.array([f"class {label}" for label in labels], object))


def plk(path, features, labels, dump=pickle.dumps):
    by_class = collections.defaultdict(list)
    for row in np.argsort(-labels, kind="stable"):
        by_class[labels[row]].append(features[row])
    path.write_bytes(dump(by_class))


def plk_from_python_2(path, features, labels):
    plk(path, features, labels, as_python_2)


FEATURES = [npz, npz_of_objects, plk, plk_from_python_2]
