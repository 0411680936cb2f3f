"""These are the methods as public functions of one episode, with points as rows."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ptn_jax.config import Inference
from ptn_jax.methods.dpn import shift_queries
from ptn_jax.methods.registry import METHODS
from ptn_jax.methods.task import Method, Task
from ptn_jax.numerics import copies
from ptn_jax.numerics.points import TINY, full_precision, mean, one_hot
from ptn_jax.numerics.validity import Arguments, at_ordinary_size, refusing_gradients

Support = Float[Array, "s d"]
SupportLabels = Int[Array, " s"]
Query = Float[Array, "q d"]
Unlabeled = Float[Array, "u d"] | None
Prior = Float[Array, " classes"] | None
QueryScores = Float[Array, "q classes"]


def _support(
    arguments: Arguments, support: Support, support_labels: SupportLabels, classes: int
) -> tuple[Support, Float[Array, "classes s"]]:
    """Return the checked support features, and their labels as one-hot columns."""
    arguments.count("classes", classes)
    support = arguments.array("support", support, "rows", "values a row")
    labels = arguments.labels("support_labels", support_labels, "rows", classes)
    return support, one_hot(labels, classes)


@full_precision
def prototypes(
    support: Support, support_labels: SupportLabels, classes: int = 5
) -> Float[Array, "classes d"]:
    """Return each class's mean, which the paper takes as its one labelled vertex (beside Eq. 3).

        z_c = (1 / K) Σ_{i : yᵢ = c} zᵢ

    Args:
        support: s × d features.
        support_labels: s integers from 0 to classes − 1.
        classes: C. Static under `jit`.

    Returns:
        C × d. A class with no example gets zeros.
    """
    arguments = Arguments()
    return arguments.guard(
        jnp.asarray(mean(*_support(arguments, support, support_labels, classes)))
    )


@full_precision
def calibrate(query: Query, support: Float[Array, "b d"]) -> Query:
    """Shift the queries so that their mean is the support's (Eq. 3; Algorithm 1, line 4).

        z_q ← z_q + Δ,  Δ = mean(support) − mean(query)

    Args:
        query: q × d features.
        support: b × d features. In the paper, the examples and the unlabeled points together.

    Returns:
        q × d.
    """
    arguments = Arguments()
    support = arguments.array("support", support, "rows", "values a row")
    arguments.count("the number of support rows", len(support))
    points = jnp.vstack([support, arguments.array("query", query, "queries", "values a row")])
    is_query = jnp.arange(len(points)) >= len(support)
    return arguments.guard(jnp.asarray(shift_queries(points, is_query, ~is_query))[len(support) :])


def solve_valid(
    method: Method,
    settings: Any,
    support: Support,
    targets: Float[Array, "classes s"],
    query: Query,
    unlabeled: Float[Array, "u d"],
    prior: Prior,
) -> QueryScores:
    """Return a method's scores of the queries, for arguments that are known to be valid."""
    features = jnp.vstack([support, unlabeled, query], float)
    valid, is_query = (
        jnp.ones(len(features), bool),
        jnp.arange(len(features)) >= len(features) - len(query),
    )
    if len(unlabeled):  # an unlabeled row that repeats any other row is left out
        is_copy = jnp.asarray(copies.is_copy(support, query, unlabeled))[-len(unlabeled) :]
        valid = valid.at[len(support) : -len(query)].set(~is_copy)
    task = Task(features, targets, is_query, valid, prior)
    return jnp.asarray(method(task, settings))[:, -len(query) :].T


def solve(
    method: Method,
    settings: Any,
    support: Support,
    support_labels: SupportLabels,
    query: Query,
    unlabeled: Unlabeled,
    classes: int,
    prior: Prior,
) -> QueryScores:
    """Return a method's scores of the queries, after checking the arguments by `Arguments`."""
    arguments = Arguments()
    support, targets = _support(arguments, support, support_labels, classes)
    query = arguments.array("query", query, "queries", "values a row")
    arguments.count("the number of queries", len(query))
    others = support[:0]
    if unlabeled is not None and len(unlabeled):
        others = arguments.array("unlabeled", unlabeled, "unlabeled rows", "values a row")
    has_example = targets.any(1)
    if prior is not None:
        prior = arguments.weights("prior", prior, "classes")
        message = "prior must give a share to some class that has an example."
        arguments.require(lambda shares: shares @ has_example > 0, message, prior)
        prior = prior * has_example / (prior @ has_example)
    arguments.settings(settings)
    support, query, others = map(at_ordinary_size, (support, query, others))
    scores = solve_valid(method, settings, support, targets, query, others, prior)
    among_present_classes = (scores + TINY) * has_example
    among_present_classes /= among_present_classes.sum(1, keepdims=True)
    return arguments.guard(jnp.where(has_example.all(), scores, among_present_classes))


def _discrete(name: str) -> Method:
    """Return a method that says why it has no gradient, if one is taken."""
    return lambda task, settings: METHODS[name](*refusing_gradients(name, (task, settings)))


def poisson(
    support: Support,
    support_labels: SupportLabels,
    query: Query,
    unlabeled: Unlabeled = None,
    classes: int = 5,
    *,
    neighbours: int = Inference.neighbours,
    poisson_steps: int = Inference.poisson_steps,
) -> QueryScores:
    """Label the queries by Poisson learning, which needs no shares (Algorithm 1, lines 5–7).

        softmax(G / mean |G|),  G = poisson_learning(knn_graph(unit rows)) after 60 steps or more

    Args:
        support: s × d features of the examples.
        support_labels: s integers from 0 to classes − 1. A class with none scores 0.
        query: q × d features to label.
        unlabeled: u × d further features, or None.
        classes: C. Static under `jit`, as are the keywords.
        neighbours: K.
        poisson_steps: the most steps.

    Returns:
        q × C scores, whose rows sum to 1. A query's label is the arg-max of its row.
    """
    settings = Inference(neighbours=neighbours, poisson_steps=poisson_steps)
    episode = support, support_labels, query, unlabeled
    return solve(METHODS["poisson"], settings, *episode, classes, prior=None)


def poisson_mbo(
    support: Support,
    support_labels: SupportLabels,
    query: Query,
    unlabeled: Unlabeled = None,
    classes: int = 5,
    *,
    prior: Prior = None,
    neighbours: int = Inference.neighbours,
    poisson_steps: int = Inference.poisson_steps,
    source_weight: float = Inference.source_weight,
    mbo_rounds: int = Inference.mbo_rounds,
    diffusion_steps: int = Inference.diffusion_steps,
) -> QueryScores:
    """Label the queries by Poisson MBO (Algorithm 1, lines 5–20).

        W = knn_graph(unit rows);  G = poisson_learning(W);  volume_mbo(W, G), with the shares o

    Args:
        support: s × d features of the examples.
        support_labels: s integers from 0 to classes − 1. A class with none scores 0.
        query: q × d features to label.
        unlabeled: u × d further features, or None.
        classes: C. Static under `jit`, as are the keywords that are whole numbers.
        prior: o, C weights: the class shares outside the support. None is equal shares.
        neighbours: K.
        poisson_steps: the most steps of Poisson learning.
        source_weight: μ.
        mbo_rounds: M₁.
        diffusion_steps: M₂.

    Returns:
        q × C scores, whose rows sum to 1. A query's label is the arg-max of its row.
    """
    settings = Inference(
        neighbours=neighbours,
        poisson_steps=poisson_steps,
        source_weight=source_weight,
        mbo_rounds=mbo_rounds,
        diffusion_steps=diffusion_steps,
    )
    episode = support, support_labels, query, unlabeled
    return solve(_discrete("poisson_mbo"), settings, *episode, classes, prior)


def dpn(
    support: Support,
    support_labels: SupportLabels,
    query: Query,
    unlabeled: Unlabeled = None,
    classes: int = 5,
    *,
    prior: Prior = None,
    neighbours: int = Inference.neighbours,
    poisson_steps: int = Inference.poisson_steps,
    source_weight: float = Inference.source_weight,
    mbo_rounds: int = Inference.mbo_rounds,
    diffusion_steps: int = Inference.diffusion_steps,
) -> QueryScores:
    """Label the queries by the decoupled Poisson network (Algorithm 1, lines 4–20).

        Poisson MBO on the unit rows, with the queries replaced by calibrate(query, the others)

    With fewer than two queries a class, the calibration would be mostly noise and is left out.

    Args:
        support: s × d features of the examples.
        support_labels: s integers from 0 to classes − 1. A class with none scores 0.
        query: q × d features to label.
        unlabeled: u × d further features, or None.
        classes: C. Static under `jit`, as are the keywords that are whole numbers.
        prior: o, C weights: the class shares outside the support. None is equal shares.
        neighbours: K.
        poisson_steps: the most steps of Poisson learning.
        source_weight: μ.
        mbo_rounds: M₁.
        diffusion_steps: M₂.

    Returns:
        q × C scores, whose rows sum to 1. A query's label is the arg-max of its row.
    """
    settings = Inference(
        neighbours=neighbours,
        poisson_steps=poisson_steps,
        source_weight=source_weight,
        mbo_rounds=mbo_rounds,
        diffusion_steps=diffusion_steps,
    )
    episode = support, support_labels, query, unlabeled
    return solve(_discrete("dpn"), settings, *episode, classes, prior)


def adaptive(
    support: Support,
    support_labels: SupportLabels,
    query: Query,
    unlabeled: Unlabeled = None,
    classes: int = 5,
    *,
    prior: Prior = None,
) -> QueryScores:
    """Label the queries by our method, which takes the place of Algorithm 1's lines 4–20.

        softmax(Σₑ wₑ · scoresₑ / T), over kernel ridge and the class centres of Poisson learning

    Both work in a metric that is learned from the graph. The task decides w and T. These are steps
    1 to 8 of docs/methods.md. `classify` also takes steps 9 and 10, which can't be compiled, so the
    two differ once a class has several examples.

    Args:
        support: s × d features of the examples.
        support_labels: s integers from 0 to classes − 1. A class with none scores 0.
        query: q × d features to label.
        unlabeled: u × d further features, which may be of other classes; or None.
        classes: C. Static under `jit`.
        prior: C weights: the class shares outside the support. None estimates them.

    Returns:
        q × C probabilities. A query's label is the arg-max of its row.
    """
    episode = support, support_labels, query, unlabeled
    return solve(METHODS["adaptive"], Inference(), *episode, classes, prior)
