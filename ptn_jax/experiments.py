"""This module gives checkpoints, episodes and scoring to a loop built on `ptn_jax.functional`."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from ptn_jax.config import Config, override
from ptn_jax.data.arrays import checked_features, is_unlabeled
from ptn_jax.data.feature_files import Features
from ptn_jax.encoders import checkpoints, loading, wrn
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.encoders.user_network import forward_of
from ptn_jax.encoders.weights import Variables
from ptn_jax.errors import InputError
from ptn_jax.evaluation import candidates, results, sampling
from ptn_jax.evaluation.episodes import Episodes, problem_of
from ptn_jax.evaluation.evaluate import Request, evaluate_features
from ptn_jax.evaluation.statistics import Score
from ptn_jax.methods.user_method import UserMethod
from ptn_jax.system import files, paths

__all__ = [
    "Encoder",
    "Episodes",
    "Score",
    "evaluate",
    "open_encoder",
    "sample_episodes",
    "save_encoder",
]

_STAGE = "library"


def open_encoder(
    name: str | os.PathLike, image_size: int | None = None, *, network: Any = None
) -> Encoder:
    """Open whatever `--encoder` takes.

    Args:
        name: a work folder, a PyTorch checkpoint, a model's folder, or a model's name on Hugging
            Face.
        image_size: pixels a side. By default a checkpoint's own, and otherwise 224.
        network: for the weights of a network of your own, its Flax module or "FILE.py:NAME".

    Returns:
        An encoder with `variables`, `image_size`, and `forward`, which has the signature of
        `functional.wrn_forward` and can be given to the step builders.

    Raises:
        InputError: if it can't be opened. The message says why.
    """
    return loading.open_encoder(paths.local("name", os.fspath(name)), None, image_size, network)


def _described(
    variables: Variables, image_size: int | None, like: Encoder | None, network: Any
) -> Encoder:
    """Return the encoder that the variables belong to."""
    variables = {"batch_stats": {}, **variables}
    if network is not None:
        forward = forward_of(network)
        like = dataclasses.replace(
            like or Encoder({}, variables, Config()),
            architecture={"kind": "user", "network": forward.reference},
        )
        forward.check(image_size or like.image_size, variables)
    elif like is None:
        try:
            sizes = wrn.sizes_of(variables)
        except (KeyError, TypeError):
            raise InputError(
                "These are not a WRN's variables. Give their encoder as `like`, or their Flax "
                "module as `network`."
            ) from None
        fields = {f"network.{name}": size for name, size in sizes.items() if name != "has_biases"}
        config = override(Config(), fields)
        like = Encoder({"kind": "wrn", **sizes}, variables, config)
    elif jax.tree.map(np.shape, variables) != jax.tree.map(
        np.shape, {"batch_stats": {}, **like.variables}
    ):
        raise InputError("These variables don't have the shapes of the encoder given as `like`.")
    config = override(like.config, {"network.image_size": image_size or like.image_size})
    return dataclasses.replace(like, variables=jax.tree.map(np.asarray, variables), config=config)


def save_encoder(
    workdir: str | os.PathLike,
    variables: Variables,
    image_size: int | None = None,
    *,
    like: Encoder | None = None,
    network: Any = None,
) -> None:
    """Write an Orbax checkpoint that `open_encoder` and every `--encoder` can open.

    Saving to the same folder again adds a newer checkpoint. The last two are kept.

    Args:
        workdir: a new folder, or one that this function wrote.
        variables: "params" and "batch_stats", without a device axis.
        image_size: the pixels a side that it was trained on. By default that of `like`, or 84.
        like: the encoder that the variables came from. A WRN needs none.
        network: the Flax module of your own that they belong to. Only its name is saved, so
            commands will need it as `--network`.

    Raises:
        InputError: if the folder holds a command's run, or can't be written.
    """
    folder = Path(paths.local("workdir", os.fspath(workdir)))
    encoder = _described(variables, image_size, like, network)
    with files.exclusive(folder, folder / ".lock"):
        last = checkpoints.latest(folder)
        if last and last.stage != _STAGE:
            raise InputError(f"{folder} holds a run of `ptn {last.stage}`. Choose another folder.")
        step = last.step + 1 if last else 0
        checkpoint = checkpoints.Checkpoint(
            stage=_STAGE,
            step=step,
            steps=step,
            config=encoder.config,
            architecture=encoder.architecture,
            inputs={},
            learnt=encoder.learnt,
            state={
                "params": {"encoder": encoder.variables["params"]},
                "batch_stats": encoder.variables["batch_stats"],
            },
        )
        checkpoints.save(folder, checkpoint)


def sample_episodes(
    labels: ArrayLike,
    episodes: int = 600,
    *,
    ways: int = 5,
    shots: int = 1,
    queries: int = 15,
    unlabeled: int = 0,
    protocol: str = "balanced",
    concentration: float = 2.0,
    distractor_classes: int = 5,
    seed: int = 0,
) -> Episodes:
    """Draw the episodes that `ptn evaluate` draws under the same flags.

    Args:
        labels: n integers or strings, one for each row of the features. −1 is never drawn.
        episodes: E, the number to draw.
        ways: the classes in an episode.
        shots: the examples of each.
        queries: the queries of each.
        unlabeled: the unlabeled rows of each; 0 is the transductive setting.
        protocol: "balanced", "skewed" or "distractors".
        concentration: the Dirichlet parameter of skewed shares. Lower is more uneven.
        distractor_classes: how many other classes "distractors" adds to the unlabeled set.
        seed: the seed that decides the episodes.

    Returns:
        `support`, `unlabeled` and `query`, each E × its rows of the features; and `support_labels`
        and `query_labels`, from 0 to ways − 1.

    Raises:
        InputError: if there are too few classes, or too few rows of one.
    """
    given = np.asarray(labels)
    if given.ndim != 1:
        raise InputError(f"labels must have one label for each row, not the shape {given.shape}.")
    known, numbers = ~is_unlabeled(given), np.full(len(given), -1)
    classes, numbers[known] = np.unique(given[known], return_inverse=True)
    wanted = sampling.Protocol(
        kind=protocol,
        ways=ways,
        shots=shots,
        queries=queries,
        unlabeled=unlabeled,
        concentration=concentration,
        distractor_classes=distractor_classes,
    )
    return sampling.sample(wanted, "labels", numbers, list(map(str, classes)), episodes, seed)


def _named(methods: Any) -> dict[str, str | UserMethod]:
    """Return the methods by the names that they get in the results, each one checked."""
    if not isinstance(methods, Mapping):
        listed = [methods] if isinstance(methods, str) or callable(methods) else methods
        methods = {}
        for method in listed:
            name = getattr(method, "__name__", str(method))
            if methods.setdefault(name, method) != method:
                raise InputError(f"Two methods are called {name}. Name them in a dict.")
    return {
        name: candidates.ours(method, has_images=False)
        if isinstance(method, str)
        else UserMethod.checked(name, method)
        for name, method in methods.items()
    }


def evaluate(
    methods: Mapping[str, str | Callable] | Sequence[str | Callable],
    features: ArrayLike,
    episodes: Episodes,
    *,
    prior: Any = None,
    config: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    out: str | os.PathLike | None = None,
) -> dict[str, Score]:
    """Score several methods on the same episodes, compiled and batched as `ptn evaluate` does.

    Args:
        methods: names of our methods, and functions with the signature of `functional.dpn`. In a
            mapping, the keys name them in the results.
        features: n × d.
        episodes: as `sample_episodes` gives them.
        prior: the class shares that methods are told: "uniform", or a weight for each way.
        config: fields to change, such as `{"tim.sharpness": 10}`.
        sweep: values to try for some fields, such as `{"inference.neighbours": [10, 30]}`.
        out: a results file to write, which `ptn table` reads.

    Returns:
        By name, a `Score` with `accuracy`, `ci95` and `per_episode`, in percent. The paired
        difference of two is `first.lead_over(second)`.

    Raises:
        InputError: if the input can't be used, or a function fails. The message says why.
    """
    table = Features("features", checked_features("features", features), None, ())
    if not isinstance(episodes, Episodes):
        raise InputError("episodes must be `Episodes`, as `sample_episodes` returns them.")
    if problem := problem_of(episodes, len(table.values)):
        raise InputError(f"episodes can't be used: {problem}.")
    path = None if out is None else Path(paths.local("out", os.fspath(out)))
    if path:
        results.check_name(path)
    request = Request(
        candidates.on_grid(_named(methods), sweep or {}, has_images=False),
        prior=prior if prior is None or isinstance(prior, str) else np.asarray(prior).tolist(),
        fixed_episodes=episodes,
    )
    return evaluate_features(request, table, override(Config(), config or {}), path)
