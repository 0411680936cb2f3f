"""Pickled estimators look for their class here."""

from ptn_jax.labeling.model.estimator import PoissonClassifier  # noqa: F401
