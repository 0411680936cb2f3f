"""These tests hold each baseline to its paper's equations in NumPy, so that none is weakened."""

import functools
import json

import jax
import numpy as np
import pytest
from scipy.special import softmax

from ptn_jax import InputError, experiments
from ptn_jax import functional as F
from ptn_jax.methods.adaptive import geometry
from ptn_jax.methods.adaptive.recipe import Recipe
from tests import plain
from tests.made_up import blobs
from tests.plain import unit

ROWS, LABELS = blobs([18] * 5, noise=1.6)
IS_EXAMPLE = np.arange(90) % 18 < 2
SUPPORT, QUERY, TARGETS = ROWS[IS_EXAMPLE], ROWS[~IS_EXAMPLE], np.eye(5)[LABELS[IS_EXAMPLE]]
EPISODE = SUPPORT, LABELS[IS_EXAMPLE], QUERY


def centred(support=SUPPORT, query=QUERY):
    points = unit(np.r_[support, query].astype(float))
    return np.split(unit(points - points.mean(0)), [len(support)])


def tim(sharpness=6.25, rate=1e-3, support_weight=0.256, confidence_weight=0.48, steps=100):
    """Return TIM's result, with the gradient derived by hand and Adam written out."""
    support, query = centred()
    weights, mean, square = unit(TARGETS.T @ support), 0, 0
    for step in range(1, steps + 1):
        directions = unit(weights)
        s, q = (softmax(sharpness * rows @ directions.T, 1) for rows in (support, query))
        by_q = (np.log(q.mean(0)) - confidence_weight * np.log(q)) / len(q)
        by_logits = q * (by_q - (q * by_q).sum(1, keepdims=True))
        pull = sharpness * (by_logits.T @ query + support_weight * (s - TARGETS).T @ support / 10)
        pull -= directions * (pull * directions).sum(1, keepdims=True)
        gradient = pull / np.linalg.norm(weights, axis=1, keepdims=True)
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        weights -= rate * mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.999**step)) + 1e-8)
    return softmax(sharpness * query @ unit(weights).T, 1)


def pt_map(sharpness=16.0, rate=0.2, rounds=20, power=0.5, sinkhorn_steps=20):
    support, query = centred(abs(SUPPORT) ** power, abs(QUERY) ** power)

    def transport(centres):
        plan = np.exp(-sharpness * ((query[:, None] - centres) ** 2).sum(-1))
        for _ in range(sinkhorn_steps):
            plan /= plan.sum(1, keepdims=True)
            plan /= plan.sum(0)
        return plan / plan.sum(1, keepdims=True)

    centres = TARGETS.T @ support / 2
    for _ in range(rounds):
        plan = transport(centres)
        means = (TARGETS.T @ support + plan.T @ query) / (2 + plan.sum(0))[:, None]
        centres += rate * (means - centres)
    return transport(centres)


def rectified(sharpness, shift):
    support, query = centred()
    points = np.r_[support, unit(query + shift * (support.mean(0) - query.mean(0)))]
    cosines = points @ unit(TARGETS.T @ support).T
    members = np.r_[TARGETS, np.eye(5)[cosines[10:].argmax(1)]]
    return unit((members * np.exp(sharpness * cosines)).T @ points), points


def bd_cspn(sharpness=1.0, shift=0.25):
    prototypes, points = rectified(sharpness, shift)
    return softmax(10 * points[10:] @ prototypes.T, 1)


def laplacian_shot(smoothness=2.56, neighbours=10, sharpness=1.6, shift=0.625, steps=20):
    prototypes, points = rectified(sharpness, shift)
    distances = ((points[:, None] - prototypes) ** 2).sum(-1)
    weights, assignment = plain.weights(points, neighbours), softmax(-distances, 1)
    for _ in range(steps):
        of_neighbours = weights @ assignment / weights.sum(1, keepdims=True)
        assignment = softmax(smoothness * of_neighbours - distances, 1)
    return assignment[10:]


@pytest.mark.parametrize(
    ("reference", "constants"),
    [
        *((reference, {}) for reference in (tim, pt_map, bd_cspn, laplacian_shot)),
        (tim, {"sharpness": 9, "rate": 0.01, "support_weight": 1, "confidence_weight": 0.1}),
        (pt_map, {"sharpness": 9, "rate": 0.5, "rounds": 4, "power": 0.8, "sinkhorn_steps": 3}),
        (bd_cspn, {"sharpness": 5, "shift": 1}),
        (laplacian_shot, {"smoothness": 1, "neighbours": 4, "shift": 0, "steps": 2}),
    ],
)
def test_a_baseline_follows_its_equations(reference, constants):
    method = jax.jit(functools.partial(getattr(F, reference.__name__), **constants))
    episode = map(abs, EPISODE) if reference is pt_map else EPISODE
    np.testing.assert_allclose(method(*episode), reference(**constants), atol=2e-3)


def test_the_metric_rounds_follow_their_equations():
    rows, _ = blobs([30] * 5, width=16, noise=1.2)
    points = unit(rows - rows.mean(0))

    def whitening(weights):
        means = weights @ points / weights.sum(1, keepdims=True)
        pairs = zip(weights, means, strict=True)
        scatter = sum((points - mean).T * row @ (points - mean) for row, mean in pairs)
        values, vectors = np.linalg.eigh(scatter / (np.trace(scatter) + weights.sum() / 100))
        return vectors / np.sqrt(1 + 75 * values)

    wanted, metrics = np.eye(16), []
    for _ in range(3):
        wanted = whitening(plain.without_hubs(plain.weights(unit(points @ wanted), 15, 6)))
        metrics.append(wanted @ wanted.T)
    metric = geometry.learned_metric(points, np.ones(150, bool), 5, Recipe())
    np.testing.assert_allclose(metric.T @ metric, metrics[2], atol=1e-3)
    assert abs(metrics[2] - metrics[1]).max() > 3e-3


@pytest.mark.parametrize(
    ("method", "keyword", "values"),
    [(F.dpn, "source_weight", [0.1, 30.0]), (F.laplacian_shot, "smoothness", [0.5, 4.0])],
)
def test_vmap_sweeps_a_continuous_setting(method, keyword, values):
    def run(value):
        return method(*EPISODE, **{keyword: value})

    swept = jax.jit(jax.vmap(run))(np.float32([*values, -1]))
    np.testing.assert_array_equal(swept[1].argmax(1), jax.jit(lambda: run(values[1]))().argmax(1))
    assert abs(swept[0] - swept[1]).max() > 0.1 and np.isnan(swept[2]).all()
    with pytest.raises(InputError, match=f"{keyword} must be"):
        run(-1.0)


def test_vmap_sweeps_the_temperature():
    swept = jax.vmap(lambda tau: F.nt_xent(QUERY[:8], QUERY[8:16], tau))(np.float32([0.1, 1]))
    np.testing.assert_allclose(swept[0], F.nt_xent(QUERY[:8], QUERY[8:16], 0.1), 1e-5)


def test_a_config_field_is_the_keyword(tmp_path):
    episodes = experiments.sample_episodes(LABELS, 20)
    methods = {"ours": "bd_cspn", "called": functools.partial(F.bd_cspn, sharpness=9.0)}
    config, out = {"bd_cspn.sharpness": 9}, tmp_path / "r.json"
    scores = experiments.evaluate(methods, ROWS, episodes, config=config, out=out)
    np.testing.assert_array_equal(scores["ours"].per_episode, scores["called"].per_episode)
    recorded = json.loads(out.read_text())["settings"]["config"]
    assert recorded == {"bd_cspn.sharpness": 9, "bd_cspn.shift": 0.25}
