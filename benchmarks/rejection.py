"""Fit the coefficients of "none of these" again, on episodes with distractors.

python -m benchmarks.rejection FEATURES.npz [FEATURES.npz …]    never of test classes
"""

import sys
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from ptn_jax.data import feature_files
from ptn_jax.evaluation.episodes import Episodes
from ptn_jax.evaluation.sampling import Protocol, sample
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.methods.adaptive import centres, membership
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.recipe import Recipe

EPISODES = 30
PROTOCOLS = (Protocol("distractors", unlabeled=50), Protocol(unlabeled=50))


def indicators(features: np.ndarray, one: Episodes) -> np.ndarray:
    """Return the indicators of "none of these" for each unlabeled point of one episode."""
    parts = np.repeat(range(3), [rows.size for rows in (one.support, one.unlabeled, one.query)])
    targets = np.eye(one.ways, dtype=np.float32)[:, one.support_labels[0]]
    examples = Examples(np.flatnonzero(parts == 0), targets, parts > 0, parts == 2, None)
    (geometry,) = Solver([features[one.rows[0], None]], one.ways).geometries
    start, typicality = centres.first_guess(geometry, examples, Recipe())
    _, *columns = membership.indicators(examples, geometry.graph, start, typicality)
    return np.transpose(columns)[parts == 1]


if __name__ == "__main__":
    rows, is_other = [], []
    for table in (feature_files.read(Path(file)) for file in sys.argv[1:]):
        for protocol in PROTOCOLS:
            drawn = sample(protocol, table.source, table.labels, table.class_names, EPISODES, 0)
            for one in (drawn[number : number + 1] for number in range(EPISODES)):
                rows += list(indicators(table.values, one))
                classes = table.labels[one.support]
                is_other += list(~np.isin(table.labels[one.unlabeled[0]], classes))
    model = LogisticRegression().fit(rows, is_other)
    fitted = np.r_[model.intercept_, model.coef_[0]]
    for name, coefficients in (("in use", np.array(membership.COEFFICIENTS)), ("fitted", fitted)):
        area = roc_auc_score(is_other, np.array(rows) @ coefficients[1:])
        print(f"{name}: {coefficients.round(1).tolist()}, with an AUROC of {area:.3f}")
