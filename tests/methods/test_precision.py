"""These tests mimic accelerators, which round a product's inputs unless they are told not to."""

import jax
import numpy as np
import optax
import pytest
from jax._src.lax import lax as primitives

from ptn_jax import classify
from ptn_jax import functional as F
from ptn_jax.config import Config
from ptn_jax.methods.registry import METHODS, settings_for
from ptn_jax.methods.task import Task
from ptn_jax.numerics.points import one_hot
from ptn_jax.training import optimizers
from tests.made_up import blobs


@pytest.fixture(scope="module")
def rounding_like_a_tpu():
    bind = primitives.dot_general_p.bind

    def rounded(*operands, precision, **options):
        if precision is None or jax.lax.Precision.HIGHEST not in precision:
            operands = [
                jax.lax.reduce_precision(x, exponent_bits=8, mantissa_bits=7) for x in operands
            ]
        return bind(*operands, precision=precision, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(primitives.dot_general_p, "bind", rounded)
        jax.clear_caches()
        assert jax.jit(jax.numpy.dot)(np.float32([1.001]), np.float32([1])) == 1
        yield
    jax.clear_caches()


@pytest.mark.parametrize("name", METHODS)
def test_near_duplicate_frames_get_their_scenes(rounding_like_a_tpu, name):
    rows, labels = blobs([20] * 10, width=96, noise=0.02)
    order = np.argsort(np.arange(200) % 20, kind="stable")
    task = Task(
        rows[order], one_hot(np.arange(10), 10), np.arange(200) >= 10, np.ones(200, bool), None
    )
    scores = jax.jit(METHODS[name], static_argnums=1)(task, settings_for(name, Config()))
    assert np.isfinite(scores).all()
    np.testing.assert_array_equal(scores.argmax(0)[10:], labels[order][10:])


def test_the_public_stages_are_not_rounded(rounding_like_a_tpu):
    rows, _ = blobs([20], noise=0.02)
    wanted = rows[:9] + rows[9:].mean(0) - rows[:9].mean(0)
    np.testing.assert_allclose(F.calibrate(rows[:9], rows[9:]), wanted, atol=1e-5)
    nearest = np.argsort(((rows[:, None] - rows) ** 2).sum(-1))[:, 1]
    assert (np.asarray(F.knn_graph(rows, 3))[range(20), nearest] > 0).all()


@pytest.mark.parametrize("shape", [(3, 3, 3, 16), (3, 3, 32, 64), (1, 1, 16, 64)])
@pytest.mark.parametrize("name", optimizers.BY_NAME)
def test_an_optimisers_first_update_is_its_equations(rounding_like_a_tpu, name, shape):
    rng = np.random.default_rng(0)
    inputs, outputs = np.prod(shape[:3]), shape[3]
    # A real gradient has a few large singular values, and many small ones.
    gradient = rng.normal(size=(inputs, 3)) @ rng.normal(size=(3, outputs))
    gradient += 0.05 * rng.normal(size=(inputs, outputs))
    left, values, right = np.linalg.svd(gradient / np.linalg.norm(gradient), full_matrices=False)
    for _ in range(5):
        values = 3.4445 * values - 4.7750 * values**3 + 2.0315 * values**5
    wanted = {"sgd": gradient, "adam": np.sign(gradient), "muon": left * values @ right}[name]
    optimizer = optimizers.BY_NAME[name](optax.constant_schedule(1.0), 0.9, 0.0)
    kernel = gradient.reshape(shape).astype("f4")
    update, _ = jax.jit(optimizer.update)(kernel, optimizer.init(kernel), kernel)
    np.testing.assert_allclose(-update.reshape(inputs, outputs), wanted, atol=5e-3)


@pytest.mark.parametrize("name", ["adaptive", "dpn", "poisson_mbo", "label_propagation"])
def test_double_precision_changes_no_label(name):
    rows, labels = blobs([20] * 3)
    first = np.arange(60) % 20 < 2
    with jax.enable_x64(True):
        predicted = classify(rows[first], labels[first], rows, method=name).labels
        np.testing.assert_array_equal(predicted, labels)
        if hasattr(F, name):
            scores = jax.jit(getattr(F, name), static_argnums=4)(
                rows[first], labels[first], rows, None, 3
            )
            np.testing.assert_array_equal(scores.argmax(1), labels)
