import jax
import numpy as np
import pytest
from huggingface_hub.errors import EntryNotFoundError

from ptn_jax import InputError
from ptn_jax.data.sources import open_splits
from ptn_jax.encoders import convolution, pretrained
from ptn_jax.encoders.embedding import embed
from ptn_jax.encoders.loading import open_encoder
from ptn_jax.encoders.wrn import WideResNet
from ptn_jax.system.journal import Journal
from tests.made_up import put, tiny_model


def test_wrn_28_10_has_the_published_size():
    network, images = WideResNet(depth=28, width=10), np.zeros((1, 84, 84, 3), "f4")
    features, variables = jax.eval_shape(network.init_with_output, jax.random.key(0), images)
    assert features.shape == (1, 640)
    assert sum(leaf.size for leaf in jax.tree.leaves(variables["params"])) == pytest.approx(
        36.5e6, rel=0.005
    )


def test_mixed_precision_stays_near_float32():
    images = np.random.default_rng(0).random((4, 8, 8, 3), np.float32)
    full, half = (
        WideResNet(depth=10, width=1, precision=precision) for precision in ("float32", "bfloat16")
    )
    variables = jax.jit(full.init)(jax.random.key(0), images)
    wanted, actual = (jax.jit(network.apply)(variables, images) for network in (full, half))
    assert actual.dtype == np.float32
    assert 0 < np.linalg.norm(actual - wanted) < 0.03 * np.linalg.norm(wanted)


@pytest.mark.parametrize(
    ("height", "channels", "size", "stride"),
    [
        (8, 64, 3, 1),
        (21, 16, 3, 1),
        (1, 3, 3, 1),
        (8, 8, 3, 2),
        (21, 8, 3, 2),
        (21, 8, 1, 2),
        (8, 8, 1, 1),
    ],
)
def test_the_fast_convolution_has_xlas_values_and_gradients(height, channels, size, stride):
    rng = np.random.default_rng(0)
    images = rng.standard_normal((6, height, height + 3, channels), np.float32)
    kernel = rng.standard_normal((size, size, channels, 72), np.float32) / 20

    def results(convolve):
        value, backward = jax.vjp(lambda x, k: convolve(x, k, stride), images, kernel)
        return value, *backward(jax.numpy.sin(value))

    pairs = jax.jit(lambda: (results(convolution.fast), results(convolution.plain)))()
    for actual, wanted in zip(*pairs, strict=True):
        np.testing.assert_allclose(actual, wanted, atol=1e-4 * abs(wanted).max())


@pytest.mark.parametrize(
    ("name", "file"), [(pretrained.NAMES[0], "dinov2"), (pretrained.NAMES[1], "resnet18")]
)
def test_pretrained_features_match_pytorchs(real_data, name, file):
    rows = np.arange(16) * 600
    images = open_splits(str(real_data / "cifar_fs/val.zip"))["all"].take(rows)
    actual = embed(open_encoder(name, images), images, Journal())
    wanted = np.load(real_data / f"features/{file}_val.npz")["features"][rows].astype("f4")
    cosines = (
        (actual * wanted).sum(1) / np.linalg.norm(actual, axis=1) / np.linalg.norm(wanted, axis=1)
    )
    assert cosines.min() > 0.995  # those were computed in bfloat16; `make bench` compares float32


def test_a_failed_download_says_what_to_do(monkeypatch):
    def offline(*_, **__):
        raise ConnectionError("no route")

    monkeypatch.setattr("huggingface_hub.try_to_load_from_cache", lambda *_, **__: None)
    monkeypatch.setattr("huggingface_hub.hf_hub_download", offline)
    with pytest.raises(InputError, match=r"no route.*model\.safetensors.*--encoder"):
        pretrained.download(pretrained.NAMES[0])


def test_all_of_a_models_files_come_from_one_revision(tmp_path, monkeypatch):
    old, new = (tmp_path / "models--a--b/snapshots" / (digit * 40) for digit in "12")
    put(old / "config.json", b"{}")
    put(tmp_path / "models--a--b/refs/main", old.name.encode())
    remote = tiny_model(tmp_path / "remote")

    def download(name, file, revision=None):
        assert revision in (None, new.name)
        if not (remote / file).exists():
            raise EntryNotFoundError(file)
        return str(put(new / file, (remote / file).read_bytes()))

    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr("huggingface_hub.hf_hub_download", download)
    assert pretrained.load(pretrained.download("a/b"), 12).revision == new.name
    (remote / "config.json").unlink()  # it is not asked for again
    assert pretrained.download("a/b") == new
