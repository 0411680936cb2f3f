"""PyTorch's files, and the layouts of the checkpoints that few-shot researchers share.

PyTorch 2.13 wrote the two files in torch_files/, one in each format. They hold no model.
"""

import io
import pickle
import zipfile
from pathlib import Path

import jax
import numpy as np
import pytest
from PIL import Image

from ptn_jax import InputError, experiments
from ptn_jax.data.images.rendering import ZoomedCrop
from ptn_jax.encoders import torch_files

SAMPLES = Path(__file__).parent / "torch_files"


@pytest.mark.parametrize("name", ["zip.pth", "stream.pth"])
def test_both_formats_are_read_and_a_truncated_file_is_named(name, tmp_path):
    saved, table = torch_files.load(SAMPLES / name), np.arange(12).reshape(3, 4)
    assert saved["epoch"] == 470
    for key, wanted in {"table": table, "view": table.T[1:], "half": table, "count": 7}.items():
        np.testing.assert_array_equal(saved["state"][key].values(), wanted)
    (tmp_path / name).write_bytes((SAMPLES / name).read_bytes()[:-30])
    with pytest.raises(InputError, match="truncated"):
        torch_files.load(tmp_path / name)


def save(path, content):
    """Write the zip format, with each array as a tensor."""
    stream, arrays = io.BytesIO(), []

    class Pickler(pickle.Pickler):
        def persistent_id(self, value):
            if isinstance(value, memoryview):
                arrays.append(value)
                return "storage", "FloatStorage", str(len(arrays) - 1), "cpu", value.nbytes // 4

        def reducer_override(self, value):
            if not isinstance(value, np.ndarray):
                return NotImplemented
            return divmod, (value.data, 0, value.shape, [step // 4 for step in value.strides])

    Pickler(stream, 2).dump(content)
    pickled = stream.getvalue().replace(b"__builtin__\ndivmod", b"torch._utils\n_rebuild_tensor_v2")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("archive/data.pkl", pickled)
        for number, array in enumerate(arrays):
            archive.writestr(f"archive/data/{number}", array.tobytes())
    return path


class Torch:
    """PyTorch's layers in NumPy, which make up their weights under its names as they are used."""

    def __init__(self, prefix=""):
        self.state, self.prefix, self.rng = {}, prefix, np.random.default_rng(0)

    def weight(self, name, shape, low=-0.3):
        self.state[self.prefix + name] = self.rng.uniform(low, low + 0.6, shape).astype("f4")
        return self.state[self.prefix + name]

    def conv(self, name, x, width, size=3, stride=1, bias=False):
        padded = np.pad(x, [(size // 2,) * 2] * 2 + [(0, 0)])
        windows = np.lib.stride_tricks.sliding_window_view(padded, (size, size), (0, 1))
        kernel = self.weight(f"{name}.weight", (width, x.shape[-1], size, size))
        y = np.tensordot(windows[::stride, ::stride], kernel, ([2, 3, 4], [1, 2, 3]))
        return y + self.weight(f"{name}.bias", width) if bias else y

    def norm(self, name, x):
        lows = {"running_mean": -0.3, "running_var": 2, "weight": 0.7, "bias": 0}
        mean, variance, scale, bias = (
            self.weight(f"{name}.{k}", x.shape[-1], v) for k, v in lows.items()
        )
        return (x - mean) / np.sqrt(variance + 1e-5) * scale + bias

    def wrn(self, x, is_tim):
        x = self.conv("conv1", x, 16, bias=is_tim)
        for stage, (width, stride) in enumerate([(16, 1), (32, 2), (64, 2)], 1):
            block = f"layer{stage}.0" if is_tim else f"block{stage}.layer.0"
            active = self.norm(f"{block}.bn1", x).clip(0)
            y = self.conv(f"{block}.conv1", active, width, 3, 1 if is_tim else stride, is_tim)
            y = self.norm(f"{block}.bn2", y).clip(0)
            y = self.conv(f"{block}.conv2", y, width, 3, stride if is_tim else 1, is_tim)
            if stage > 1 and is_tim:
                x = self.conv(f"{block}.shortcut.0", x, width, 1, stride, bias=True)
            elif stage > 1:
                x = self.conv(f"{block}.convShortcut", active, width, 1, stride)
            x = x + y
        self.weight("linear.weight", (5, 64))
        return self.norm("bn1", x).clip(0).mean((0, 1))

    def resnet12(self, x, is_easy):
        for stage, width in enumerate([4, 10, 20, 40]):
            block, y = f"layers.{stage}" if is_easy else f"layer{stage + 1}.0", x
            for layer in "123":
                y = self.norm(f"{block}.bn{layer}", self.conv(f"{block}.conv{layer}", y, width))
                y = y if layer == "3" else np.maximum(y, y / 10)
            shortcut = f"{block}.{'shortcut' if is_easy else 'downsample'}"
            y = y + self.norm(f"{shortcut}.1", self.conv(f"{shortcut}.0", x, width, 1))
            side = len(y) // 2
            x = np.maximum(y, y / 10).reshape(side, 2, side, 2, width).max((1, 3))
        return x.mean((0, 1))


IMAGENET = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])
MINI = np.array([[120.39586, 115.59361, 104.54013], [70.68188, 68.27635, 72.54506]]) / 255
EASY = np.array([[125.3, 123.0, 113.9], [63.0, 62.1, 66.7]]) / 255


@pytest.mark.parametrize(
    ("holder", "prefix", "network", "variant", "pixels", "sizes"),
    [
        ("state", "module.", Torch.wrn, False, IMAGENET, (92, 80)),
        ("state_dict", "module.", Torch.wrn, True, IMAGENET, (96, 84)),
        ("model", "", Torch.resnet12, False, MINI, (84, 84)),
        ("params", "encoder.module.", Torch.resnet12, False, MINI, (92, 84)),
        (None, "", Torch.resnet12, True, EASY, (92, 84)),
    ],
    ids=["S2M2", "TIM", "RFS", "FEAT", "EASY"],
)
def test_each_layout_gives_its_networks_features(
    tmp_path, holder, prefix, network, variant, pixels, sizes
):
    image, torch = np.random.default_rng(1).random((16, 16, 3), np.float32), Torch(prefix)
    wanted = network(torch, (image - pixels[0]) / pixels[1], variant)
    encoder = experiments.open_encoder(
        save(tmp_path / "470.tar", {holder: torch.state} if holder else torch.state)
    )
    assert (round(encoder.framing.zoom * encoder.image_size), encoder.image_size) == sizes
    experiments.save_encoder(tmp_path / "run", encoder.variables, like=encoder)
    again = experiments.open_encoder(tmp_path / "run")
    features, _ = jax.jit(again.forward)(again.variables, image[None])
    np.testing.assert_allclose(features[0], wanted, atol=1e-4 * abs(wanted).max())
    assert again.framing == encoder.framing


def test_the_framing_is_a_resize_and_a_central_crop():
    image = Image.fromarray(np.random.default_rng(0).integers(256, size=(100, 150, 3), dtype="u1"))
    for framing, size, resized, corner in [
        (ZoomedCrop(1.15, squashes=True), 80, (92, 92), (6, 6)),
        (ZoomedCrop(92 / 84, squashes=False), 84, (138, 92), (4, 27)),
    ]:
        wanted = np.asarray(image.resize(resized, Image.Resampling.BILINEAR))
        np.testing.assert_array_equal(
            framing(image, size), wanted[corner[0] :, corner[1] :][:size, :size]
        )


def test_no_code_runs_and_other_files_are_refused(tmp_path):
    class Payload:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    torch = Torch()
    torch.resnet12(np.zeros((16, 16, 3)), is_easy=False)
    experiments.open_encoder(save(tmp_path / "a.pth", {"opt": Payload(), "model": torch.state}))
    assert not (tmp_path / "ran").exists()
    torch.weight("layer1.0.se.fc.0.weight", (2, 4))
    (tmp_path / "page.pth").write_text("<html>")
    for path, message in [
        (save(tmp_path / "b.pth", {"model": torch.state}), "is another network"),
        (SAMPLES / "zip.pth", "no known layout"),
        (tmp_path / "page.pth", "not a file that `torch.save` wrote"),
    ]:
        with pytest.raises(InputError, match=message):
            experiments.open_encoder(path)
