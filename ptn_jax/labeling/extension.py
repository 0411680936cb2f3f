"""Pickled estimators look for their parts here."""

from ptn_jax.labeling.model.predictor import Extension, Predictor  # noqa: F401
