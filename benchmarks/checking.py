"""How often the check's bound is wrong for a user who stops at the best moment, and its cost.

python -m benchmarks.checking
"""

import functools

import numpy as np

from ptn_jax.review.bounds import lower_bound

RUNS, POPULATION, MOST_JUDGED = 2000, 10_000, 600

_bound = functools.cache(lower_bound)


def bounds(accuracy: float, rng: np.random.Generator) -> np.ndarray:
    """After each judgement."""
    is_right = rng.choice(POPULATION, MOST_JUDGED, replace=False) < round(accuracy * POPULATION)
    rights = enumerate(np.cumsum(is_right).tolist(), 1)
    return np.array([_bound(right, judged - right, POPULATION) for judged, right in rights])


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    for truth in (0.9, 0.95):
        runs = np.array([bounds(truth, generator) for _ in range(RUNS)])
        too_high = (runs.max(1) > truth).mean()
        print(f"truth {truth:.0%}: the best bound is too high in {too_high:.1%} of {RUNS:,} checks")
    needed = np.where((runs >= 0.9).any(1), (runs >= 0.9).argmax(1) + 1, np.inf)
    print(
        "judgements to show 90%, as quartiles:",
        np.quantile(needed, [0.25, 0.5, 0.75], method="higher"),
    )
