"""These are the graph's stages as public functions, with points as rows and W as a matrix.

The solvers beside this file keep classes as rows, which is faster, and allow for padding.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ptn_jax.config import Inference
from ptn_jax.graph import dense, mbo, poisson, volume
from ptn_jax.numerics.points import one_hot
from ptn_jax.numerics.validity import Arguments, at_ordinary_size

Weights = Float[Array, "m m"]
RowScores = Float[Array, "m classes"]
Labels = Int[Array, " m"]


def _graph(arguments: Arguments, weights: Weights) -> dense.DenseGraph:
    """Return the graph of a user's weight matrix, after checking it."""
    weights = arguments.weights("weights", weights, "points", "points")
    return dense.DenseGraph(weights, weights.sum(0), jnp.ones(len(weights), bool))


def _counts(arguments: Arguments, counts: Float[Array, " classes"], points: int) -> Array:
    """Return a user's class counts, after checking that they sum to the number of points."""
    counts = arguments.weights("counts", counts, "classes")
    message = f"counts must be whole numbers that sum to the {points} points, and not shares."
    arguments.require(lambda n: (n % 1 == 0) & (n.sum() == points), message, counts)
    return counts


def knn_graph(
    points: Float[Array, "m d"], neighbours: int = Inference.neighbours, decay: float = 4.0
) -> Weights:
    """Return the weights W of the k-nearest-neighbour graph (Algorithm 1, line 5).

        wᵢⱼ = exp(−decay |zᵢ − zⱼ|² / d_K(zᵢ)²) for the K nearest j,  then W ← (W + Wᵀ) / 2

    Args:
        points: m × d. The paper's are unit vectors.
        neighbours: K. d_K(z) is the distance from z to its K-th nearest other point.
        decay: how fast a weight falls with distance.

    Returns:
        m × m, symmetric, with a zero diagonal.
    """
    arguments = Arguments()
    points = at_ordinary_size(arguments.array("points", points, "points", "values"), axis=None)
    arguments.count("the number of points", len(points), least=2)
    message = "neighbours must be a whole number, 1 or more."
    arguments.require(lambda k: (k >= 1) & (k % 1 == 0), message, neighbours)
    arguments.weights("decay", decay)
    graph = dense.build(points, jnp.ones(len(points), bool), neighbours, decay)
    return arguments.guard(graph.weights)


def poisson_learning(
    weights: Weights,
    labels: Labels,
    classes: int,
    *,
    least_steps: int = 1,
    most_steps: int = Inference.poisson_steps,
) -> RowScores:
    """Spread the labels as sources and sinks (Eq. 5; Algorithm 1, line 7).

        G ← G + D⁻¹(Aᵀ − LG) from G = 0, where a labelled point's source is yᵢ − ȳ

    Args:
        weights: m × m, symmetric.
        labels: m integers from 0 to classes − 1, with −1 for an unlabeled point.
        classes: C. Static under `jit`, as are the steps.
        least_steps: after these, it stops once a random walk from the labels has mixed.
        most_steps: it stops here at the latest.

    Returns:
        G, m × C. A point's label is the arg-max of its row. A class with no example never wins.
    """
    arguments = Arguments()
    arguments.count("classes", classes)
    arguments.count("least_steps", least_steps, least=0)
    arguments.count("most_steps", most_steps)
    graph = _graph(arguments, weights)
    targets = one_hot(arguments.labels("labels", labels, "points", classes, least=-1), classes)
    scores = poisson.solve(graph, targets, least_steps, most_steps)
    # The others' scores sum to zero, so a class with no example must lie below zero to never win.
    floor = jax.lax.stop_gradient(scores.min()) - 1
    return arguments.guard(jnp.where(targets.any(1, keepdims=True), scores, floor).T)


def project_volume(scores: RowScores, counts: Float[Array, " classes"]) -> Labels:
    """Return the best labelling in which each class has a given size (Algorithm 1, lines 13–18).

        arg max over y of Σᵢ G[i, yᵢ],  subject to |{i : yᵢ = c}| = counts[c]

    It is solved exactly: as printed, the paper's rule changes nothing (see docs/methods.md).

    Args:
        scores: G, m × C.
        counts: C whole numbers that sum to m.

    Returns:
        m labels.
    """
    arguments = Arguments()
    scores = jax.lax.stop_gradient(arguments.array("scores", scores, "points", "classes"))
    counts = _counts(arguments, counts, len(scores))
    labels, _ = volume.project(scores.T, counts, jnp.ones(len(scores), bool))
    return arguments.guard(labels)


def volume_mbo(
    weights: Weights,
    scores: RowScores,
    labels: Labels,
    counts: Float[Array, " classes"],
    *,
    source_weight: float = Inference.source_weight,
    mbo_rounds: int = Inference.mbo_rounds,
    diffusion_steps: int = Inference.diffusion_steps,
) -> Labels:
    """Cut the graph into classes of given sizes (Eq. 7; Algorithm 1, lines 8–19).

        G ← μG;  then M₁ times:  M₂ steps of G ← G − (LG − μAᵀ) / max D,  and `project_volume`

    Args:
        weights: m × m, symmetric.
        scores: G from `poisson_learning`, m × C.
        labels: m integers from 0 to C − 1, with −1 for an unlabeled point.
        counts: C whole numbers that sum to m.
        source_weight: μ.
        mbo_rounds: M₁. Static under `jit`, as is the next.
        diffusion_steps: M₂.

    Returns:
        m labels.
    """
    arguments = Arguments()
    graph = _graph(arguments, weights)
    scores = arguments.array("scores", scores, "points", "classes")
    counts = _counts(arguments, counts, len(scores))
    labels = arguments.labels("labels", labels, "points", len(counts), least=-1)
    settings = Inference(
        source_weight=source_weight, mbo_rounds=mbo_rounds, diffusion_steps=diffusion_steps
    )
    arguments.settings(settings)
    graph, start = jax.lax.stop_gradient((graph, scores.T))
    cut, _ = mbo.solve(graph, start, one_hot(labels, len(counts)), counts, settings)
    return arguments.guard(cut)
