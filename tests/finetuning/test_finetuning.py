"""The two baselines that train, against their losses in plain NumPy, on a linear encoder."""

import dataclasses

import flax.linen as nn
import jax
import numpy as np
import optax
import pytest
from scipy.optimize import approx_fprime
from scipy.special import log_softmax, softmax

from ptn_jax import functional as F
from ptn_jax.config import Config, override
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.finetuning import transductive_finetuning, transmatch
from ptn_jax.finetuning.imprinting import EpisodeImages
from ptn_jax.training import jobs
from tests.plain import unit

RNG = np.random.default_rng(0)
KERNEL = RNG.standard_normal((12, 4)).astype("f4")
SUPPORT, UNLABELED, QUERY = (RNG.integers(256, size=(n, 2, 2, 3), dtype="u1") for n in (3, 9, 6))
EPISODE = EpisodeImages(SUPPORT, np.arange(3), UNLABELED, QUERY)


class Linear(nn.Module):
    @nn.compact
    def __call__(self, images):
        return (images.reshape(len(images), -1) - 0.5) @ self.param("w", lambda _: KERNEL)


def features(images, kernel):
    return (images.reshape(len(images), -1) - 0.5) @ kernel


def logits(images, weights):
    kernel, head = weights[:48].reshape(12, 4), weights[48:].reshape(3, 4)
    return 10 * unit(features(images, kernel)) @ unit(head).T


START = np.r_[KERNEL.ravel(), features(SUPPORT / 255, KERNEL).ravel()].astype(float)


@pytest.fixture
def trained(monkeypatch):
    """Run a method with no augmentation, and return its job, its weights and its labels."""

    def run(method, changes):
        still = {"augment.crop_padding": 0, "augment.jitter": 0, "augment.flip": False}
        config = override(Config(), still | changes)
        config = dataclasses.replace(
            config, network=dataclasses.replace(config.network, image_size=2)
        )
        variables = {"params": {"w": KERNEL}, "batch_stats": {}}
        encoder = Encoder({"kind": "user"}, variables, config, user_forward=F.forward_of(Linear))
        ends, train = [], jobs.train
        monkeypatch.setattr(jobs, "train", lambda *x: ends.append((x[0], train(*x))) or ends[0][1])
        labels = method(encoder, EPISODE)
        job, state = ends[0]
        return (
            job,
            np.r_[state.params["encoder"]["w"].ravel(), state.params["head"].ravel()],
            labels,
        )

    return run


def test_transductive_finetuning_is_adam_on_cross_entropy_plus_entropy(trained):
    def loss(weights):
        of_queries = log_softmax(logits(QUERY / 255, weights), 1)
        entropy = -(np.exp(of_queries) * of_queries).sum(1).mean()
        return entropy - log_softmax(logits(SUPPORT / 255, weights), 1).diagonal().mean()

    wanted, mean, square = START.copy(), 0, 0
    for step in range(1, 26):
        gradient = approx_fprime(wanted, loss, 1e-7)
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        wanted -= 5e-5 * mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.999**step)) + 1e-8)
    _, weights, labels = trained(transductive_finetuning.transductive_finetuning, {})
    np.testing.assert_allclose(weights - START, wanted - START, atol=2e-5)
    np.testing.assert_array_equal(labels, logits(QUERY / 255, wanted).argmax(1))


def test_transmatch_is_sgd_on_mixmatchs_loss(trained):
    job, weights, labels = trained(transmatch.transmatch, {"transmatch.steps": 6})
    wanted, velocity = START.copy(), 0
    for batch in map(job.batch_at, range(6)):
        guess = softmax(logits(batch["unlabeled"] / 255, wanted), 1) ** 2
        guess /= guess.sum(1, keepdims=True)
        images = np.stack([batch["support"], *[batch["unlabeled"]] * 2], 1).reshape(48, -1) / 255
        targets = np.stack([batch["targets"], guess, guess], 1).reshape(48, 3)
        kept, partners = batch["kept"].reshape(48, 1), batch["partners"].ravel()
        assert kept.min() >= 0.5 and sorted(partners) == list(range(48))
        images, targets = (kept * x + (1 - kept) * x[partners] for x in (images, targets))

        def loss(weights, images=images, targets=targets):
            log_p, is_example = log_softmax(logits(images, weights), 1), np.arange(48) % 3 == 0
            squares = (np.exp(log_p) - targets)[~is_example] ** 2
            return -(targets * log_p)[is_example].sum(1).mean() + 5 * squares.mean()

        velocity = 0.9 * velocity + approx_fprime(wanted, loss, 1e-7) + 0.04 * wanted
        wanted -= 1e-3 * velocity
    np.testing.assert_allclose(weights - START, wanted - START, atol=1e-5)
    np.testing.assert_array_equal(labels, logits(QUERY / 255, wanted).argmax(1))


def test_a_step_works_with_no_mapped_axis():
    variables, optimizer = {"params": {"w": KERNEL}}, optax.sgd(0.01)
    state = F.train_state(variables, optimizer, np.float32(START[48:].reshape(3, 4)))
    step = jax.jit(F.make_transductive_finetuning_step(optimizer, forward=F.forward_of(Linear)))
    batch = np.r_[SUPPORT, QUERY] / 255, np.eye(9, 3), np.arange(9) >= 3
    state, first = step(state, *batch)
    assert step(state, *batch)[1]["loss"] < first["loss"]
