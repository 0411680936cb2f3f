"""Gradients must match finite differences, and a function that has none must say so."""

import functools
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ptn_jax import InputError
from ptn_jax import functional as F
from tests.made_up import blobs

POISSON = functools.partial(F.poisson, classes=3, neighbours=6)


def points(each, seed=0):
    """Take the first three rows as the examples, one of each class."""
    rows, _ = blobs([each] * 3, width=8, noise=0.8, seed=seed)
    return rows.reshape(3, each, 8).swapaxes(0, 1).reshape(-1, 8)


def cross_entropy(method, rows):
    scores = method(rows[:3], np.arange(3), rows[3:18], rows[18:])
    return -jnp.log(scores[np.arange(15), np.arange(15) % 3] + 1e-6).mean()


def by_stages(rows):
    weights = F.knn_graph(rows, 6)
    labels = np.r_[np.arange(3), np.full(len(rows) - 3, -1)]
    return jnp.sin(F.poisson_learning(weights, labels, 3, least_steps=5)).sum()


def assert_finite_differences(loss, batch, moved=1.0):
    """Compare in float64, by steps so small that no point changes its neighbours."""
    with jax.enable_x64():
        batch = batch.astype(float)
        direction = np.random.default_rng(1).standard_normal(batch.shape[1:]) * moved
        gradients = jax.jit(jax.vmap(jax.grad(loss)))(batch)
        values = jax.jit(jax.vmap(loss))
        wanted = (values(batch + 1e-7 * direction) - values(batch - 1e-7 * direction)) / 2e-7
        assert np.isfinite(gradients).all() and np.abs(wanted).min() > 1e-4
        np.testing.assert_allclose((gradients * direction).sum((1, 2)), wanted, rtol=1e-3)


@pytest.mark.parametrize("loss", [functools.partial(cross_entropy, POISSON), by_stages])
def test_gradients_are_the_finite_differences_also_beside_copies_and_zero_rows(loss):
    batch, moved = np.stack([points(10, seed) for seed in range(3)]), np.ones((30, 1))
    batch[1, [7, 20, 21]], batch[2, [9, 25]] = batch[1, 4], 0
    moved[[4, 7, 9, 20, 21, 25]] = 0  # a copy that moves is none, and a zero row has no direction
    assert_finite_differences(loss, batch, moved)
    assert np.isfinite(jax.jit(jax.vmap(jax.grad(loss)))(batch)).all()


def test_a_large_episode_has_a_gradient_through_its_lists_of_edges():
    assert_finite_differences(functools.partial(cross_entropy, POISSON), points(220)[None])


def test_the_loop_that_is_differentiated_gives_the_same_scores():
    loss = functools.partial(cross_entropy, POISSON)
    for function in (loss, by_stages):
        value, _ = jax.jit(jax.value_and_grad(function))(points(10))
        assert float(value) == pytest.approx(float(jax.jit(function)(points(10))), rel=1e-5)


def test_adaptive_has_a_finite_gradient_on_features_with_zeros_and_copies():
    loss = jax.jit(jax.value_and_grad(functools.partial(cross_entropy, F.adaptive)))
    rows = points(50).clip(0)
    rows[30], rows[31] = rows[29], 0
    before, gradient = loss(rows)
    assert np.isfinite(gradient).all()
    assert loss(rows - 1e-3 * gradient / jnp.linalg.norm(gradient))[0] < before


@pytest.mark.parametrize("method", [F.dpn, F.poisson_mbo])
def test_mbo_says_why_it_has_no_gradient(method):
    with pytest.raises(InputError, match="labels are discrete"):
        jax.jit(jax.grad(functools.partial(cross_entropy, method)))(points(10))


def test_the_network_has_a_forward_mode_and_hessian_vector_products():
    variables = F.wrn_init(jax.random.key(0), depth=10, width=1)
    # Under seed 0 a ReLU is within rounding of its kink, where the two slopes may differ.
    images, direction = np.random.default_rng(1).random((2, 2, 8, 8, 3), np.float32)

    def loss(images, forward_mode=True):
        return (F.wrn_forward(variables, images, forward_mode=forward_mode)[0] ** 2).sum()

    @jax.jit
    def products(images):
        return jax.jvp(jax.value_and_grad(loss), (images,), (direction,))[1]

    slope, curvature = products(images)
    gradient = jax.jit(jax.grad(functools.partial(loss, forward_mode=False)))(images)
    assert float(slope) == pytest.approx(float((gradient * direction).sum()), rel=1e-3)
    # The network is piecewise linear, so this is 2 |J v|².
    moved = jax.jit(
        lambda x: jax.jvp(
            lambda y: F.wrn_forward(variables, y, forward_mode=True)[0], (x,), (direction,)
        )[1]
    )
    wanted = 2 * (moved(images) ** 2).sum()
    np.testing.assert_allclose((curvature * direction).sum(), wanted, rtol=1e-3)


def test_training_through_the_solver_raises_the_accuracy_on_held_out_episodes():
    example = Path(__file__).parents[1] / "examples/meta_train.py"
    one_device = os.environ | {"JAX_NUM_CPU_DEVICES": "1"}
    said = subprocess.check_output([sys.executable, example], env=one_device, text=True)
    before, after = map(float, re.findall(r"([\d.]+)%", said))
    assert after > before + 10 and len(example.read_text().splitlines()) < 60
