"""Small data that the tests make for themselves."""

import io
import json
import os
import socket
import subprocess
import sys

import numpy as np
import pillow_heif
from PIL import Image
from safetensors.numpy import save_file

from ptn_jax.methods.task import Task
from ptn_jax.numerics.points import one_hot

pillow_heif.register_heif_opener()  # to write HEIC files

TINY_TRAINING = [
    "--config=digits",
    "--config.network.width=1",
    "--config.pretrain.batch_size=16",
    "--config.transfer.batch_size=16",
    "--config.augment.crop_padding=1",
    "--config.transfer.augment.crop_padding=1",
]
COLOURS = {"red": (200, 40, 40), "green": (40, 200, 40), "blue": (40, 40, 200)}


def blobs(sizes, width=32, noise=0.7, seed=0):
    """Rows around one centre for each class, and their labels, sorted by class."""
    rng = np.random.default_rng(seed)
    labels = np.repeat(np.arange(len(sizes)), sizes)
    centres = rng.standard_normal((len(sizes), width))
    return (centres[labels] + noise * rng.standard_normal((len(labels), width))).astype(
        "f4"
    ), labels


def episode(seed=0, noise=1.2, each=16, classes=5):
    """A 1-shot task whose other rows are queries in random order, and every row's label."""
    rows, labels = blobs([each] * classes, noise=noise, seed=seed)
    first = np.arange(classes) * each
    rest = np.random.default_rng(seed).permutation(np.setdiff1d(np.arange(len(rows)), first))
    order, size = np.r_[first, rest], len(rows)
    targets = one_hot(np.arange(classes), classes)
    return Task(
        rows[order], targets, np.arange(size) >= classes, np.ones(size, bool), None
    ), labels[order]


def picture(colour, seed, size=(24, 24)):
    noise = np.random.default_rng(seed).normal(0, 25, (size[1], size[0], 3))
    return Image.fromarray((COLOURS.get(colour, colour) + noise).clip(0, 255).astype("u1"))


def encoded(image, kind="PNG", **options):
    image.save(stream := io.BytesIO(), kind, **options)
    return stream.getvalue()


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else encoded(content))
    return path


def tiny_model(folder):
    """A two-layer DINOv2 with random weights, in Hugging Face's layout."""
    rng, width = np.random.default_rng(0), 16
    shapes = {
        "embeddings.cls_token": (1, 1, width),
        "embeddings.position_embeddings": (1, 10, width),
        "embeddings.patch_embeddings.projection.weight": (width, 3, 4, 4),
    }
    sizes = {f"attention.attention.{part}": (width, width) for part in ("query", "key", "value")}
    sizes |= {"attention.output.dense": (width, width), "mlp.fc1": (4 * width, width)}
    sizes |= {"mlp.fc2": (width, 4 * width), "norm1": (width,), "norm2": (width,)}
    for layer in ("encoder.layer.0", "encoder.layer.1"):
        shapes |= {f"{layer}.{name}.weight": size for name, size in sizes.items()}
        shapes |= {f"{layer}.layer_scale{number}.lambda1": (width,) for number in (1, 2)}
    shapes["layernorm.weight"] = (width,)
    weights = {
        k: np.ones(s) if len(s) == 1 else 0.2 * rng.standard_normal(s) for k, s in shapes.items()
    }
    weights |= {k[:-6] + "bias": np.zeros(s[0]) for k, s in shapes.items() if k.endswith("weight")}
    folder.mkdir(parents=True, exist_ok=True)
    save_file({k: v.astype("f4") for k, v in weights.items()}, folder / "model.safetensors")
    card = {"hidden_size": width, "num_hidden_layers": 2, "num_attention_heads": 2}
    card |= {"model_type": "dinov2", "patch_size": 4, "image_size": 12}
    (folder / "config.json").write_text(json.dumps(card))
    return folder


def start(*arguments, devices=4, prelude="", **options):
    """A command in a process of its own. `prelude` is Python that runs first."""
    program = f"{prelude}\nfrom ptn_jax.launch.cli import main\nmain()"
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)}
    return subprocess.Popen(
        [sys.executable, "-c", program, *map(str, arguments)],
        env=environment,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        **options,
    )


def pod(*command, prelude="", second_prelude="", devices=(2, 2)):
    """A command in two processes that meet on loopback."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        flags = f"--coordinator=127.0.0.1:{probe.getsockname()[1]}", "--num_processes=2"
    return [
        start(*command, *flags, f"--process_id={i}", devices=devices[i], prelude=first)
        for i, first in enumerate([prelude, f"{prelude}\n{second_prelude}"])
    ]


def finish(process, status=0):
    try:
        output, _ = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == status, output
    assert "Traceback" not in output, output
    return output


def signal_at(function, call, name="SIGKILL"):
    """A prelude under which a process signals itself just before one call of `module:function`."""
    module, attribute = function.split(":")
    return f"""
import itertools, os, signal, {module} as module
calls, original = itertools.count(1), module.{attribute}
def counted(*arguments, **options):
    if next(calls) == {call}:
        os.kill(os.getpid(), signal.{name})
    return original(*arguments, **options)
module.{attribute} = counted
"""


def peak_memory(*arguments):
    """A command's peak resident memory, in KiB."""
    report = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))"
    output = finish(start(*arguments, prelude=report, devices=1))
    return int(output.split("VmHWM:")[1].split()[0])
