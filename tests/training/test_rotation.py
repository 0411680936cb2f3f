"""The rotation loss, against NumPy's turns and a cross-entropy written out."""

import jax
import numpy as np
import optax
import pytest
from scipy.special import log_softmax

from ptn_jax import InputError, configs
from ptn_jax import functional as F
from ptn_jax.config import override
from ptn_jax.data.sources import open_splits
from ptn_jax.training import pretraining, rotation

DIGITS = open_splits("digits")["train"]
TURNING = override(
    configs.load("digits"),
    {"network.width": 1, "pretrain.rotation_weight": 0.5, "pretrain.learning_rate": 0.05},
)


def test_each_image_is_turned_as_its_label_says_and_most_stay_upright():
    images = np.random.default_rng(0).random((2000, 3, 3, 3), np.float32)
    turned, turns = rotation.turned(jax.random.split(jax.random.key(0), len(images)), images)
    np.testing.assert_array_equal(turned, list(map(np.rot90, images, turns.tolist())))
    np.testing.assert_allclose(np.bincount(turns) / 2000, [5 / 8, 1 / 8, 1 / 8, 1 / 8], atol=0.03)


def test_a_further_loss_is_added_to_the_cross_entropy():
    rng, optimizer = np.random.default_rng(0), optax.sgd(0.1)
    images, labels, turns = rng.random((6, 8, 8, 3), np.float32), np.arange(6) % 3, np.arange(6) % 4
    head = {"kernel": rng.standard_normal((64, 4), np.float32), "bias": np.float32([1, 0, 2, 0])}
    variables = F.wrn_init(jax.random.key(0), 10, 1)
    state = F.train_state(variables, optimizer, F.head_init(jax.random.key(1), 64, 3))
    plain, both = (
        jax.jit(F.make_pretrain_step(optimizer, further_loss=loss))(state, images, labels)[1]
        for loss in (None, lambda _, features: rotation.loss(head, features, turns))
    )
    logits = np.asarray(F.wrn_forward(variables, images, True)[0]) @ head["kernel"] + head["bias"]
    wanted = -log_softmax(logits, 1)[np.arange(6), turns].mean()
    assert both["loss"] - plain["loss"] == pytest.approx(wanted, abs=1e-4)


def test_a_stopped_run_goes_on_and_learns_to_tell_the_turns(tmp_path):
    config = override(TURNING, {"pretrain.epochs": 15, "pretrain.optimizer": "muon"})
    pretraining.pretrain(override(config, {"pretrain.max_steps": 5}), DIGITS, tmp_path)
    trained = pretraining.pretrain(config, DIGITS, tmp_path)
    encoder, head = trained.encoder(), trained.state["params"]["head"]["rotation"]
    fours = encoder.pixels_of(DIGITS, np.flatnonzero(DIGITS.labels == 4)) / np.float32(255)
    for turns in range(4):
        features, _ = F.wrn_forward(encoder.variables, np.rot90(fours, turns, (1, 2)))
        assert np.mean((features @ head["kernel"] + head["bias"]).argmax(1) == turns) > 0.7


def test_images_with_no_upright_are_refused():
    encoder = pretraining.untrained(override(TURNING, {"augment.turns": True}))
    with pytest.raises(InputError, match="needs upright images"):
        pretraining.pretraining_job(encoder, DIGITS)
