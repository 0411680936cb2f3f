import dataclasses
import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptn_jax.config import Inference
from ptn_jax.graph import (
    dense,
    diffusion,
    knn,
    neighbours,
    poisson,
    scipy_csr,
    strips,
    traced_strips,
    volume,
)
from ptn_jax.methods.registry import METHODS
from ptn_jax.numerics.points import normalise
from tests import plain
from tests.made_up import blobs, episode

project = jax.jit(volume.project)
distances_and_radii = jax.jit(dense.distances_and_radii)


def graph_of(task, form=dense):
    return form.build(normalise(task.features), task.valid, 30, 4.0)


@pytest.mark.parametrize("each", [2, 16, 83])
@pytest.mark.parametrize("form", [dense, strips])
def test_weights_follow_the_equation(form, each):
    task, _ = episode(each=each)
    graph, wanted = graph_of(task, form), plain.weights(np.asarray(normalise(task.features)))
    np.testing.assert_allclose(graph.spread(jax.numpy.eye(len(wanted))), wanted, atol=1e-5)
    np.testing.assert_allclose(graph.degree, wanted.sum(1), atol=1e-4)


@pytest.mark.parametrize(("count", "width"), [(656, 20), (701, 68), (701, 256)])
def test_a_large_episodes_edges_follow_the_equation(count, width):
    points = plain.unit(np.random.default_rng(0).standard_normal((count, width), np.float32))
    graph = knn.knn_graph(jax.numpy.asarray(points), np.ones(count, bool), 30, most_neighbours=30)
    assert isinstance(graph, traced_strips.TracedStripGraph)
    actual = graph.spread(jax.numpy.eye(count))
    np.testing.assert_array_equal(actual > 0, actual.T > 0)
    # Rounding may swap a point's last neighbour for the next.
    assert (abs(actual - plain.weights(points)) > 1e-5).sum() <= 8


@pytest.mark.parametrize("block", [7, 64, 4096])
def test_a_product_by_blocks_counts_each_edge_once(block, monkeypatch):
    monkeypatch.setattr(strips, "_WORTH_BLOCKS", 1)
    monkeypatch.setattr(strips, "_BLOCK", block)
    task, _ = episode()
    graph, wanted = graph_of(task, strips), plain.weights(np.asarray(normalise(task.features)))
    np.testing.assert_allclose(graph.spread(jax.numpy.eye(len(wanted))), wanted, atol=1e-5)


@pytest.mark.parametrize(("library", "dense_limit"), [(jax.numpy, 99), (jax.numpy, 0), (np, 99)])
def test_hubs_are_damped_by_the_roots_of_both_degrees(library, dense_limit, monkeypatch):
    monkeypatch.setattr(knn, "DENSE_LIMIT", dense_limit)
    task, _ = episode()
    points = normalise(task.features)
    graph = knn.knn_graph(library.asarray(points), task.valid, 30, damp_hubs=True)
    wanted = plain.without_hubs(plain.weights(points))
    np.testing.assert_allclose(graph.spread(jax.numpy.eye(len(wanted))), wanted, atol=1e-5)
    np.testing.assert_allclose(graph.degree, wanted.sum(1), atol=1e-4)


@pytest.mark.parametrize("least_steps", [1, 60])
def test_poisson_learning_agrees_with_numpy(least_steps):
    task, _ = episode()
    graph = graph_of(task)
    wanted = plain.poisson(
        np.asarray(graph.weights, float), np.asarray(task.targets).T, least_steps
    )
    np.testing.assert_allclose(
        poisson.solve(graph, task.targets, least_steps, 100).T, wanted, atol=1e-4
    )


@pytest.mark.parametrize("name", ["poisson_mbo", "dpn"])
def test_mbo_agrees_with_all_twenty_rounds_in_numpy(name):
    method = jax.jit(METHODS[name], static_argnums=1)
    for seed in range(5):
        task, _ = episode(seed, noise=2.0)
        points = np.array(normalise(task.features))
        if name == "dpn":
            points[5:] += points[:5].mean(0) - points[5:].mean(0)
        wanted = plain.poisson_mbo(points, np.asarray(task.targets).T, [16] * 5)
        np.testing.assert_array_equal(method(task, Inference()).argmax(0), wanted)


@pytest.mark.parametrize(
    ("each", "steps"), [(2, 40), (16, 40), (16, 14), (16, 1), (60, 40), (60, 1), (60, 200)]
)
def test_the_shortened_diffusion_equals_the_plain_steps(each, steps):
    task, _ = episode(each=each)
    graph, source = graph_of(task), poisson.point_sources(task.targets)
    scores = np.random.default_rng(0).random(source.shape, np.float32)
    wanted = plain.diffuse(
        np.asarray(graph.weights, float), scores.T, np.asarray(source).T, steps
    ).T
    np.testing.assert_allclose(diffusion.shortened(graph, source, steps)(scores), wanted, atol=3e-4)


@given(st.integers(0, 10**6), st.sampled_from([3, 12]), st.sampled_from([1, 3, 10**6]))
def test_the_projection_has_the_wanted_counts_and_the_best_total(seed, classes, levels):
    rng = np.random.default_rng(seed)
    scores = (rng.integers(levels, size=(classes, 64)) / levels).astype("f4")  # few levels tie
    counts = rng.multinomial(60, rng.dirichlet([0.5] * classes))
    labels = np.asarray(project(scores, counts.astype("f4"), np.arange(64) < 60)[0])
    assert (labels[60:] == -1).all()
    np.testing.assert_array_equal(np.bincount(labels[:60], minlength=classes), counts)
    best = plain.project(scores.T[:60], counts)
    assert scores[labels[:60], range(60)].sum() == pytest.approx(
        scores[best, range(60)].sum(), abs=1e-3
    )


@given(st.integers(1, 10**6), st.integers(0, 1000))
def test_apportioned_counts_are_whole_near_and_complete(total, seed):
    shares = np.random.default_rng(seed).dirichlet([1] * 7).astype("f4")
    counts = np.asarray(volume.apportion(shares, total, np.zeros(7)))
    assert counts.sum() == total
    assert (counts == counts.round()).all()
    assert abs(counts - shares * total).max() < 1.01


def test_the_papers_volume_rule_does_nothing_as_printed():
    scores = np.random.default_rng(0).random((3, 30), np.float32)
    counts, valid = np.array([28.0, 1, 1]), np.ones(30, bool)
    printed, _ = volume.rescale(scores, counts, valid, Inference())
    np.testing.assert_array_equal(printed, scores.argmax(0))
    gentle = dataclasses.replace(
        Inference(), volume_floor=0.1, volume_ceiling=10, volume_step_size=1
    )
    assert (volume.rescale(scores, counts, valid, gentle)[0] == 0).sum() >= 27


def test_approximate_search_finds_nearly_all_the_neighbours():
    points, _ = blobs([500] * 12, width=16)
    exact = neighbours.search(points, 10)[1]
    actual = neighbours.search(points, 10, neighbours.THOROUGH._replace(exact_limit=0))[1]
    assert (actual[:, :, None] == exact[:, None]).any(2).mean() > 0.97
    assert (actual != np.arange(len(points))[:, None]).all()


@pytest.mark.parametrize("form", [dense, strips, scipy_csr])
def test_mutual_edges_follow_their_equation(form):
    points = plain.unit(episode()[0].features)
    directed = plain.directed_weights(points, k=12, decay=10)
    strong = directed * (directed >= 0.999 * directed.sum(1, keepdims=True) / 12)
    wanted = np.minimum(directed, directed.T) + 0.03 * (strong + strong.T)
    graph = form.build(points, np.ones(80, bool), 12, 10.0, 0.03)
    np.testing.assert_allclose(graph.spread(jax.numpy.eye(80)), wanted, atol=1e-6)


@pytest.mark.parametrize("one_sided", [None, 0.1])
def test_compressed_graphs_multiply_alike_even_where_duplicates_overflow_them(one_sided):
    rng = np.random.default_rng(0)
    points = rng.standard_normal((3, 203, 8), np.float32)
    points[1, :150] = points[1, 0]
    valid = np.arange(203) < np.array([[203], [203], [120]])
    scores, factors = rng.random((5, 203), np.float32), jax.numpy.asarray(rng.random(203))

    def products(form, points, valid):
        graph = form(points, valid, 10, 4.0, one_sided)
        scaled = graph.scaled(factors)
        return graph, (graph.spread(scores), graph.degree, scaled.spread(scores), scaled.degree)

    (graphs, actual), (_, wanted) = (
        jax.jit(jax.vmap(functools.partial(products, form)))(points, valid)
        for form in (functools.partial(traced_strips.build, most_neighbours=10), dense.build)
    )
    assert graphs.is_complete.tolist() == [True, False, True]
    for result, wanted_result in zip(actual, wanted, strict=True):
        np.testing.assert_allclose(result, wanted_result, rtol=1e-4, atol=1e-5)


@given(st.integers(0, 10**6), st.sampled_from([2, 5, 1000]), st.integers(1, 45), st.integers(2, 40))
def test_the_radius_is_the_kth_distance_with_any_ties_and_padding(seed, levels, k, count):
    points = np.random.default_rng(seed).integers(levels, size=(40, 3)).astype("f4")
    radii = distances_and_radii(points, np.arange(40) < count, k)[1]
    squared = ((points[:count, None] - points[:count]) ** 2).sum(2)
    np.testing.assert_array_equal(radii[:count], np.sort(squared)[:, min(k, count - 1)])
    assert not radii[count:].any()


def test_exact_search_agrees_with_sorting():
    points, _ = blobs([300] * 4, width=16)
    squared = ((points[:, None] - points) ** 2).sum(2)
    distances, rows = neighbours.search(points, 7)
    np.testing.assert_allclose(distances, np.sort(squared)[:, 1:8], rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(np.take_along_axis(squared, rows, 1), distances, atol=1e-3)
