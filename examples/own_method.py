"""This method of your own moves each prototype towards the points that are nearest to it.

ptn evaluate --features=test.npz --method=dpn,examples/own_method.py:refined --out=results.json
"""

import jax
import jax.numpy as jnp
from jax import Array


def refined(
    support: Array,
    support_labels: Array,
    query: Array,
    unlabeled: Array | None = None,
    classes: int = 5,
    *,
    sharpness: float = 10.0,  # Try others with --sweep=refined.sharpness=5,10,20.
) -> Array:
    """Return queries × classes scores for one episode. The command compiles and batches it."""
    points = jnp.vstack([support, query] if unlabeled is None else [support, query, unlabeled])
    points -= points.mean(0)
    points /= jnp.linalg.norm(points, axis=1, keepdims=True)
    targets = jax.nn.one_hot(support_labels, classes)
    members = jnp.zeros((len(points), classes))
    for _ in range(4):
        centres = members.at[: len(support)].set(targets).T @ points
        centres /= jnp.linalg.norm(centres, axis=1, keepdims=True)
        members = jax.nn.softmax(sharpness * points @ centres.T)
    return members[len(support) : len(support) + len(query)]
