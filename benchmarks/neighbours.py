"""This times our approximate neighbour search beside faiss's, with the same cells and probes."""

import faiss
import numpy as np

from benchmarks.large import points
from benchmarks.measuring import timed
from ptn_jax.graph import neighbours
from ptn_jax.numerics.points import normalise

POINTS, NEIGHBOURS, CHECKED = 100_000, 30, 500


def by_faiss(rows: np.ndarray) -> np.ndarray:
    """Return each row's nearest rows, itself included, by faiss's inverted file."""
    index = faiss.index_factory(rows.shape[1], f"IVF{len(rows) // 256},Flat")
    index.cp.niter, index.cp.min_points_per_centroid, index.cp.max_points_per_centroid = 4, 1, 24
    index.train(rows)
    index.add(rows)
    index.nprobe = 12
    return index.search(rows, NEIGHBOURS + 1)[1]


def main() -> None:
    """Print each search's time, and the share of the true neighbours that it finds."""
    rows = normalise(points(POINTS)[0])
    truth = np.argsort(-rows[:CHECKED] @ rows.T)[:, 1 : NEIGHBOURS + 1]
    searches = {
        "faiss": lambda: by_faiss(rows),
        "ours": lambda: neighbours.search(rows, NEIGHBOURS)[1],
    }
    for name, search in searches.items():
        seconds, nearest = timed(search)
        recall = (nearest[:CHECKED, :, None] == truth[:, None]).any(1).mean()
        print(f"{name}: {seconds:.1f} s, and finds {recall:.1%} of the neighbours")
