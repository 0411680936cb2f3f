"""SigLIP's two towers: against their equations, and against transformers on the real weights."""

import numpy as np
import pytest

from ptn_jax.encoders import pretrained, text
from ptn_jax.encoders.loading import open_encoder
from ptn_jax.numerics.points import normalise
from tests import tiny_siglip


def test_both_towers_follow_their_equations(tmp_path):
    weights, encoder = tiny_siglip.save(tmp_path), open_encoder(str(tmp_path), None)
    assert encoder.image_size == 16  # its own, whatever would suit the images
    images = np.random.default_rng(0).random((2, 16, 16, 3), np.float32)
    wanted = [tiny_siglip.Plain(weights, "vision").image(image) for image in images]
    viewed = encoder.network.apply(encoder.variables, images, method=encoder.network.viewed)
    np.testing.assert_allclose(viewed.views[:, 0], wanted, atol=1e-4)
    assert encoder.forward(encoder.variables, images[:, :12, :12])[0].shape == (2, 16)

    wanted = [tiny_siglip.Plain(weights, "text").text(words) for words in (["red"], ["a", "blue"])]
    embedded = text.embed_texts(encoder, ["RED", "a blue"])
    np.testing.assert_allclose(embedded, np.exp(4) * normalise(np.array(wanted)), atol=1e-3)


@pytest.mark.usefixtures("real_data")
def test_the_real_model_gives_the_logits_of_transformers():
    """The figures are from transformers 5.27, in float32, without the logits' bias."""
    encoder, (y, x) = open_encoder(pretrained.SIGLIP, None), np.mgrid[:224, :224]
    image = np.stack([x, y, x * y % 256], -1).astype("f4") / 255
    features = normalise(np.asarray(encoder.forward(encoder.variables, image[None])[0]))
    np.testing.assert_allclose(features[0, :4], [-0.0066, -0.0009, 0.0311, -0.0088], atol=1e-4)
    texts = text.embed_texts(encoder, ["a photo of a Rainbow.", "a photo of a dog."])
    np.testing.assert_allclose(texts @ features[0], [12.3498, 1.5317], atol=2e-3)
