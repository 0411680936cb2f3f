"""A pile's last geometries, kept between runs: they take longest to solve, and need no label."""

import functools
import importlib.resources
import os
from collections.abc import Iterator

import numpy as np

from ptn_jax.graph import host
from ptn_jax.labeling.embedding.feature_cache import Entry, FeatureCache
from ptn_jax.labeling.embedding.workload import Workload
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.methods.adaptive import views
from ptn_jax.methods.adaptive.geometry import Geometry, width_for
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.system.digests import digest

_LEAST_POINTS = 1000  # fewer are learned in a second or two
_POINTS = ("features", "plain", "points", "smoothed")
_EDGES = ("data", "indices", "indptr")
_PARTS = (*_POINTS, *_EDGES, "metric", *views.Projection._fields)


@functools.cache
def _program() -> str:
    """A hash of the code that learns them, so that no other release's are served."""
    folders = map(importlib.resources.files, ("ptn_jax.graph", "ptn_jax.methods.adaptive"))
    sources = [file for folder in folders for file in folder.iterdir() if file.is_file()]
    return digest(sorted(digest(file.read_bytes()) for file in sources))


def _arrays(learned: views.Learned) -> Iterator[tuple[int, str, np.ndarray]]:
    for blend, (geometry, metric, projection) in enumerate(zip(*learned, strict=True)):
        assert isinstance(geometry.graph, host.HostGraph)
        weights = geometry.graph.weights
        parts = {name: getattr(geometry, name) for name in _POINTS}
        parts |= {name: getattr(weights, name) for name in _EDGES}
        parts |= {"metric": metric, **projection._asdict()}
        yield from ((blend, name, array) for name, array in parts.items())


def _geometry(parts: dict[str, np.ndarray]) -> Geometry:
    from scipy.sparse import csr_array

    count = len(parts["points"])
    weights = csr_array(tuple(parts[name] for name in _EDGES), (count, count))
    graph = host.of_weights(weights, np.ones(count, bool))
    features, plain, points, smoothed = (parts[name] for name in _POINTS)
    return Geometry(features, plain, points, smoothed, graph)


def _found(cache: FeatureCache, slot: str, **keys: str) -> views.Learned | None:
    first = cache.find(digest(slot, 0, "metric"))
    if first is None or not keys.items() <= first.facts.items():
        return None
    learned = views.Learned([], [], [])
    for blend in range(first.facts["blends"]):
        parts = {}
        for name in _PARTS:
            entry = cache.find(digest(slot, blend, name))
            if entry is None or entry.facts != first.facts:
                return None
            parts[name] = entry.views.copy()  # the stored bytes are not aligned
        learned.geometries.append(_geometry(parts))
        learned.metrics.append(parts["metric"])
        learned.projections.append(views.Projection(parts["centres"], parts["matrix"]))
    return learned


def _keep(cache: FeatureCache, slot: str, learned: views.Learned, **keys: str) -> None:
    arrays, facts = list(_arrays(learned)), {**keys, "blends": len(learned.geometries)}
    if cache.can_spare(sum(array.nbytes for *_, array in arrays)):
        for blend, name, array in arrays:
            cache.store(digest(slot, blend, name), Entry(array, b"", facts))
        cache.flush()


def _learn(
    cache: FeatureCache, slots: list[str], augmented: views.Augmented, classes: int, recipe: Recipe
) -> views.Learned:
    """For another number of classes, the graphs change and the reduction of the views doesn't."""
    reduction = digest(_program(), width_for(len(augmented[0]), classes), recipe, *augmented)
    key = digest(reduction, classes)
    if found := _found(cache, slots[0], key=key):
        return found
    earlier = filter(None, (_found(cache, slot, reduction=reduction) for slot in slots))
    if found := next(earlier, None):
        learned = views.in_own_metrics(found.reduced, classes, recipe)
    else:
        learned = views.learn(augmented, classes, recipe)
    _keep(cache, slots[0], learned, key=key, reduction=reduction)
    return learned


def solver(workload: Workload, classes: int | None = None) -> Solver:
    """The same as a new `Solver` of the workload's views."""
    table = workload.table
    if workload.waiting or len(table.pictures) < _LEAST_POINTS or not table.is_sortable:
        return Solver(workload.augmented, classes)
    # `ptn review` guesses the number of classes, and `ptn label` knows it: each has a slot.
    pile, is_review = os.path.abspath(workload.inputs.unlabeled), classes is None
    slots = [digest("geometry", pile, own) for own in (is_review, not is_review)]
    return Solver(workload.augmented, classes, functools.partial(_learn, table.loader.cache, slots))
