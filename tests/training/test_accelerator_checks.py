"""The checks that a user runs on an accelerator must be able to fail."""

import numpy as np

from benchmarks import accelerator
from ptn_jax.evaluation.candidates import IMAGE_METHODS
from ptn_jax.methods.registry import METHODS


def test_every_method_has_a_check():
    wanted = {*METHODS, *IMAGE_METHODS} - {"ptn_pooled"}  # That is a transfer's steps, and dpn.
    assert {f"method: {name}" for name in wanted} <= accelerator.checks().keys()


def test_a_wrong_result_and_an_error_are_reported(monkeypatch, capsys):
    checks = accelerator.checks()
    right = checks["method: simpleshot"]
    assert 30 < right.compute().mean() < 95  # With all labels right, a fault could hide.
    checks["method: logistic"] = right._replace(compute=lambda: np.full(16, np.nan))
    checks["method: soft_kmeans"] = right._replace(compute=lambda: 1 / 0)
    monkeypatch.setattr(accelerator, "checks", lambda: checks)
    monkeypatch.setattr(accelerator, "print_speeds", lambda: None)
    assert not accelerator.main(["method: simpleshot", "method: logistic", "method: soft_kmeans"])
    said = capsys.readouterr().out
    assert "simpleshot: ok" in said and "logistic: DIFFERS" in said and "soft_kmeans: FAILS" in said
