"""This module runs the paper's four stages for `ptn demo`, at a size that takes a minute or two."""

from pathlib import Path

from ptn_jax.config import Config
from ptn_jax.data.sources import open_splits
from ptn_jax.evaluation.candidates import Candidate
from ptn_jax.evaluation.evaluate import Request, evaluate_images
from ptn_jax.evaluation.results import is_results_file, summary
from ptn_jax.evaluation.sampling import Protocol
from ptn_jax.system import paths
from ptn_jax.system.messages import say
from ptn_jax.training.pretraining import pretrain

_METHODS = ("dpn", "ptn", "adaptive", "poisson", "simpleshot")


def demo(config: Config, workdir: Path) -> str:
    """Pre-train on the digits 0 to 4, score five methods on the others, and return their table."""
    paths.check_replaceable(workdir / "results.json", is_results_file, "--workdir")
    splits = open_splits(config.data)
    say("Pre-training a small WRN on the digits 0 to 4.")
    encoder = pretrain(config, splits["train"], workdir / "pretrain").encoder()
    say("Labelling the digits 5 to 9 from one example each. `ptn` transfers in every episode.")
    request = Request(
        candidates=[Candidate(name, name, {}) for name in _METHODS],
        protocol=Protocol(unlabeled=100),
        episodes=20,
        sources={"data": config.data, "encoder": str(workdir / "pretrain")},
    )
    return summary(evaluate_images(request, splits["test"], encoder, workdir / "results.json"))
