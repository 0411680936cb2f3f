"""Step 6 scores how surely a point belongs to none of the given classes."""

from jaxtyping import Float

from ptn_jax.graph.knn import Graph, neighbour_mean, per_degree
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.numerics.arrays import Array, by_points, namespace, repeat, softmax
from ptn_jax.numerics.points import TINY, Points, Scores

_SMOOTHING_STEPS = 5
_SHARPNESS = 3  # turns Poisson scores of unit size into logits
# These are the weights of `indicators`. `python -m benchmarks.rejection` fits them again.
COEFFICIENTS = (-2.3, -1.5, -7.0, 1.5)


def query_density(examples: Examples, graph: Graph) -> Float[Array, " m"]:
    """Return how common queries are around each point, where 1 is as common as overall.

    Queries are all of the given classes, so a cluster without any is of another. With few queries
    their absence shows little, and the value stays near 1.
    """
    xp = namespace(graph.degree)
    kinds = xp.stack([examples.is_query, examples.is_free]).astype(graph.degree.dtype)
    near_queries, near_free = repeat(
        _SMOOTHING_STEPS, lambda counts: neighbour_mean(graph, counts), per_degree(graph, kinds)
    )
    queries, free = kinds.sum(1)
    expected = near_free * queries / xp.maximum(free, 1)
    trust = xp.minimum(queries / (10 * examples.ways), 1) ** 2
    return 1 + trust * ((near_queries + TINY) / (expected + TINY) - 1)


def _members(potential: Scores, is_free: Array | bool = True) -> Scores:
    """Return each point's soft membership of each class, from its Poisson scores."""
    return softmax(_SHARPNESS * potential) * is_free


def typicality(examples: Examples, points: Points, potential: Scores) -> Scores:
    """Return each point's mean cosine to each class's other members, as a z-score among them."""
    xp, members = namespace(points), by_points(_members, potential, examples.is_free)
    sizes = members.sum(1, keepdims=True) + 1e-3

    def without_itself(sums: Scores, members: Scores) -> Scores:
        return (sums - members) / (sizes - members + 1e-2)

    cosines = by_points(without_itself, (points @ (members @ points).T).T, members)
    offsets = cosines - xp.einsum("cm,cm->c", cosines, members)[:, None] / sizes
    variance = xp.einsum("cm,cm,cm->c", offsets, offsets, members).sum() / sizes.sum()
    return offsets / xp.sqrt(variance + 1e-8)


def indicators(examples: Examples, graph: Graph, potential: Scores, typicality: Scores) -> list:
    """Return the four terms of the regression for "none of these".

    They are a constant, how strongly a label reaches the point, how common queries are around it,
    and how far it is an outlier of its class.
    """
    xp = namespace(potential)

    def in_own_class(potential: Scores, typicality: Scores) -> Array:
        return xp.stack([potential.max(0), (_members(potential) * typicality).sum(0)])

    highest, in_best_class = by_points(in_own_class, potential, typicality)
    reached = xp.log(highest.clip(0) + 0.1)
    return [
        1,
        reached,
        xp.log(query_density(examples, graph) / 1.1 + 1 / 11),
        (-in_best_class - 2.5).clip(0),
    ]


def none_of_these(examples: Examples, graph: Graph, potential: Scores, typicality: Scores) -> Array:
    """Return how surely each point to label is of none of the classes, from 0 to 1."""
    pairs = zip(COEFFICIENTS, indicators(examples, graph, potential, typicality), strict=True)
    log_odds = sum(coefficient * indicator for coefficient, indicator in pairs)
    return (1 + namespace(potential).tanh(log_odds / 2)) / 2 * examples.is_free
