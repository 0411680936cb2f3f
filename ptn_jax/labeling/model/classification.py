"""`ptn_jax.classify` labels rows of features from a few labelled ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptn_jax.data.arrays import checked_views, is_missing
from ptn_jax.errors import InputError
from ptn_jax.labeling.model import limits, solver
from ptn_jax.methods import priors
from ptn_jax.methods.adaptive.pipeline import MappedPile
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.methods.user_method import UserMethod
from ptn_jax.numerics import copies
from ptn_jax.numerics.arrays import softmax


@dataclass(frozen=True, eq=False)
class Classification:
    """This is the result of `classify`.

    Attributes:
        labels: each query's best class, as given in `support_labels`.
        probabilities: queries × classes; each row sums to 1.
        classes: the sorted classes, in the order of those columns.
        none_of_these: from `adaptive`, how surely each unlabeled point is of no given class, from
            0 to 1. None from the other methods.
    """

    labels: np.ndarray
    probabilities: np.ndarray
    classes: np.ndarray
    none_of_these: np.ndarray | None = None


def _width(points: np.ndarray) -> str:
    """Return the shape of one row, as an error message gives it."""
    return " × ".join(map(str, points.shape[1:])).removeprefix("1 × ")


def _checked_like(support: np.ndarray, name: str, values: Any) -> np.ndarray:
    """Return the values as points × views × width, or raise unless they match `support`."""
    if values is None or (isinstance(values, list | tuple) and not values):
        return support[:0]
    checked = checked_views(name, values)
    if checked.shape[1:] != support.shape[1:]:
        raise InputError(
            f"The widths differ: support has {_width(support)} values a row, and {name} has "
            f"{_width(checked)}. Embed both with the same encoder."
        )
    return checked


def _numbered(support_labels: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted classes and each label's place among them, after checking the labels."""
    given = np.asarray(support_labels, dtype=object)
    if given.shape != (count,):
        raise InputError(
            f"support_labels must have one label for each of the {count} support rows, "
            f"not the shape {given.shape}."
        )
    is_text = [isinstance(label, str) for label in given]
    if any(is_text) != all(is_text) or is_missing(given).any():
        raise InputError(
            "support_labels must be all integers or all strings, with none missing. "
            "Rows that have no label belong in `unlabeled`."
        )
    classes, numbers = np.unique(np.asarray(support_labels), return_inverse=True)
    if len(classes) < 2:
        raise InputError(f"support_labels has too few classes: {len(classes)}. Give two or more.")
    return classes, numbers


def _by_users_method(
    function: Any, episode: tuple[np.ndarray, ...], classes: int, prior: np.ndarray | None
) -> np.ndarray:
    """Return the queries' probabilities from a user's function, which is not compiled."""
    import jax.numpy as jnp

    method = UserMethod.checked(getattr(function, "__name__", str(function)), function)
    support, labels, query, unlabeled = (
        jnp.asarray(part, None if part.ndim == 1 else float) for part in episode
    )
    scores = method.scores(support, labels, query, unlabeled, classes, prior)
    method.check_shape(scores, len(query), classes)
    scores = np.asarray(scores, np.float32)
    if not np.isfinite(scores.max(1)).all():
        raise InputError(f"{method.name} gave scores that are not finite.")
    are_probabilities = scores.min() >= 0 and np.allclose(scores.sum(1), 1, atol=1e-3)
    return scores if are_probabilities else np.asarray(softmax(scores, axis=1))


def classify(
    support: ArrayLike,
    support_labels: ArrayLike,
    query: ArrayLike,
    unlabeled: ArrayLike | None = None,
    method: str | Callable[..., Any] = "adaptive",
    prior: Any = None,
) -> Classification:
    """Label the queries from a few labelled rows of features, helped by any unlabeled rows.

    Args:
        support: n × d features of the labelled examples; or n × views × d, as `ptn embed` writes
            under `views`. `adaptive` weighs the views, and the other methods use the first.
        support_labels: n integers or strings, of two or more classes.
        query: the rows to label, in the same form.
        unlabeled: further rows, which may also be of other classes.
        method: any method that works on features; see docs/methods.md. Or a function with the
            signature of `functional.dpn`. Scores that are no probabilities go through a softmax.
        prior: the class shares among the queries and unlabeled rows, if they are known:
            "uniform", a mapping from class to weight, or weights in sorted class order.

    Raises:
        InputError: if the input can't be used. The message says why.
    """
    if isinstance(method, str) and method != "adaptive":  # only the other methods need JAX
        from ptn_jax.labeling.model import compiled

        compiled.check_known(method)
    points = sum(map(limits.count_rows, (support, query, unlabeled)))
    limits.check_size(points, 2)  # before anything is copied
    examples = checked_views("support", support)
    classes, numbers = _numbered(support_labels, len(examples))
    limits.check_size(points, len(classes))
    queries, others = (
        _checked_like(examples, "query", query),
        _checked_like(examples, "unlabeled", unlabeled),
    )
    if not len(queries):
        raise InputError("query has no rows. Give one or more to label.")
    shares = priors.shares(prior, classes.tolist(), "prior")
    if not isinstance(method, str):
        episode = examples[:, 0], numbers, queries[:, 0], others[:, 0]
        probabilities = _by_users_method(method, episode, len(classes), shares)
        return Classification(classes[probabilities.argmax(1)], probabilities, classes)
    # Rows that repeat earlier ones are solved once, unless they are examples or queries that copy
    # one. With a prior every query is kept, since each counts towards the shares.
    firsts = copies.first_copies(examples, queries, others)
    parts = np.repeat(range(3), [len(examples), len(queries), len(others)])
    is_example, is_query, is_other = parts == 0, parts == 1, parts == 2
    stands_alone = is_example | (is_query & ((shares is not None) | is_example[firsts]))
    firsts = np.where(stands_alone, np.arange(len(firsts)), firsts)
    is_kept = firsts == np.arange(len(firsts))
    if not is_kept.all():
        queries, others = queries[is_kept[is_query]], others[is_kept[is_other]]
    places, none_of_these = (is_kept.cumsum() - 1)[firsts], None
    if method == "adaptive":
        labels = np.r_[numbers, np.full(len(queries) + len(others), -1)]
        with limits.showing_progress(len(labels)):
            pile = MappedPile.from_views(
                lambda: [np.concatenate([examples, queries, others])], len(classes), Recipe()
            )
        solution = solver.solve(pile, labels, shares, is_query=is_query[is_kept])
        probabilities = solution.probabilities[places[is_query]]
        none_of_these = solution.none_of_these[places[is_other]]
    else:
        task, rows = compiled.padded_task(
            examples[:, 0], numbers, queries[:, 0], others[:, 0], shares
        )
        probabilities = compiled.run(method, task)[:, rows].T[places[is_query] - len(examples)]
    return Classification(classes[probabilities.argmax(1)], probabilities, classes, none_of_these)
