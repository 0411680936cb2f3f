"""Models in Hugging Face's layouts. `make bench` holds real ones to transformers' features."""

import json
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

from ptn_jax import InputError
from ptn_jax.encoders import conversion, hub, pretrained
from ptn_jax.encoders.embedding import Embedder
from ptn_jax.encoders.encoder import build
from ptn_jax.encoders.loading import open_encoder
from ptn_jax.numerics.points import normalise
from ptn_jax.system import devices
from tests.made_up import put, tiny_model

IMAGES = np.random.default_rng(0).random((3, 12, 12, 3), np.float32)


def features(folder, images=IMAGES):
    encoder = open_encoder(str(folder), None, 12)
    return encoder.forward(encoder.variables, images)[0]


def change_card(folder, **fields):
    card = json.loads((folder / "config.json").read_text())
    (folder / "config.json").write_text(json.dumps(card | fields))
    return folder


def test_a_vit_is_a_dinov2_without_layer_scale_and_with_its_own_mean(tmp_path):
    dinov2, vit = tiny_model(tmp_path / "dinov2"), tiny_model(tmp_path / "vit")
    names = {
        "norm1": "layernorm_before",
        "norm2": "layernorm_after",
        "mlp.fc1": "intermediate.dense",
        "mlp.fc2": "output.dense",
    }
    weights = {
        "vit." + re.sub("|".join(names), lambda hit: names[hit[0]], key): value
        for key, value in load_file(dinov2 / "model.safetensors").items()
        if "layer_scale" not in key
    }
    save_file(weights | {"classifier.weight": np.ones((2, 16), "f4")}, vit / "model.safetensors")
    change_card(vit, model_type="vit", intermediate_size=64)
    put(vit / "preprocessor_config.json", b'{"image_mean": [0.2, 0.3, 0.4], "image_std": 0.5}')
    standard = (IMAGES - [0.2, 0.3, 0.4]) / 0.5
    as_imagenet = standard * [0.229, 0.224, 0.225] + [0.485, 0.456, 0.406]
    np.testing.assert_allclose(features(vit), features(dinov2, as_imagenet), atol=1e-3)


def test_transformers_resnet_has_timms_layers():
    stages = "resnet.encoder.stages"
    pairs = {
        "resnet.embedder.embedder.convolution.weight": "conv1.weight",
        f"{stages}.2.layers.11.layer.1.normalization.running_var": "layer3.11.bn2.running_var",
        f"{stages}.0.layers.0.shortcut.convolution.weight": "layer1.0.downsample.0.weight",
        "classifier.1.weight": "fc.weight",
    }
    theirs, timms = (dict.fromkeys(keys, np.ones((2, 2))) for keys in (pairs, pairs.values()))
    assert jax.tree.structure(conversion.resnet(theirs)) == jax.tree.structure(
        conversion.resnet(timms)
    )


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"model_type": "swin"}, "architecture of .* is swin"),
        ({"use_swiglu_ffn": True}, "dinov2 with use_swiglu_ffn=True"),
        ({"model_type": None, "architecture": "convnext_tiny"}, "is convnext_tiny"),
        ({"num_hidden_layers": 3}, "layer_2.* is missing"),
    ],
)
def test_other_architectures_are_refused_by_name(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        features(change_card(tiny_model(tmp_path), **fields))


@pytest.fixture
def fetched(tmp_path, monkeypatch):
    """What is asked of the hub, which a local folder stands in for."""
    monkeypatch.chdir(tmp_path)
    asked, folder = [], tiny_model(tmp_path / "mine/model")
    monkeypatch.setattr(hub, "fetch", lambda *what, **_: asked.append(what) or folder / what[1])
    return asked


def test_any_name_is_fetched_but_no_weights_that_we_cannot_run(fetched, tmp_path):
    assert features("someone/their-dinov2").shape == (3, 16)
    change_card(tmp_path / "mine/model", model_type="clip")
    fetched.clear()
    with pytest.raises(InputError, match="architecture of someone/clip is clip"):
        features("someone/clip")
    assert fetched == [("someone/clip", "config.json", None)]


@pytest.mark.parametrize(
    "path", ["mine/modle", "runs/base", "./a/b", "/a/b", "a/b/c", "a/b/", "a/w.pt", "vgg"]
)
def test_a_mistyped_path_is_not_sent_out(fetched, path):
    with pytest.raises(InputError, match="does not exist"):
        features(path)
    assert not fetched


@pytest.mark.parametrize(
    "architecture",
    [
        {"kind": "dinov2", "width": 384, "depth": 12, "heads": 6, "patch": 14, "grid": 37},
        {"kind": "dinov2", "width": 1024, "depth": 24, "heads": 16, "patch": 14, "grid": 37},
        {"kind": "resnet", "blocks": [3, 4, 6, 3], "bottleneck": True},
    ],
)
def test_an_images_views_take_at_most_16_kib(architecture):
    network = build(architecture, "float32")
    viewed, _ = jax.eval_shape(
        lambda: network.init_with_output(
            jax.random.key(0), np.zeros((1, 28, 28, 3)), method=network.viewed
        )
    )
    assert viewed.views.shape[1] >= 8
    assert 2 * viewed.views.size <= 16 * 1024


def test_bfloat16_products_are_used_only_in_haste_and_change_the_views_little(
    tmp_path, monkeypatch
):
    encoder = open_encoder(str(tiny_model(tmp_path)), None, 12)
    pixels = np.random.default_rng(0).integers(256, size=(4, 12, 12, 3), dtype="u1")
    monkeypatch.setattr(devices, "cpu_has_bfloat16", lambda: False)
    exact = Embedder(encoder, in_haste=True).viewed(pixels).views
    monkeypatch.setattr(devices, "cpu_has_bfloat16", lambda: True)
    np.testing.assert_array_equal(Embedder(encoder).viewed(pixels).views, exact)
    rounded = Embedder(encoder, in_haste=True).viewed(pixels).views
    assert (rounded != exact).any()
    cosines = (normalise(rounded.astype("f4")) * normalise(exact.astype("f4"))).sum(-1)
    assert cosines.min() > 0.999


def test_weights_in_bfloat16_open_in_a_process_that_has_no_jax(tmp_path):
    tiny_model(tmp_path)
    weights = load_file(tmp_path / pretrained.WEIGHTS)
    save_file(
        {k: v.astype(jax.numpy.bfloat16) for k, v in weights.items()}, tmp_path / pretrained.WEIGHTS
    )
    program = (
        "import pathlib; from ptn_jax.encoders import pretrained\n"
        "encoder = pretrained.load(pathlib.Path(), 16, is_known=True)\n"
        "print(encoder.variables['params']['class_token'][0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path)
    assert float(printed) == pytest.approx(weights["embeddings.cls_token"].flat[0], rel=0.01)
