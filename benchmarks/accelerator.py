"""This checks a GPU or a TPU against the CPU, and prints its speed. It downloads nothing.

python -m benchmarks.accelerator

A second process computes everything on one CPU device. The exit status is 1 if a result differs by
more than its limit, fails, or is not reached in time. With no accelerator, the speeds are those of
a small network and few episodes.
"""

import functools
import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from benchmarks.measuring import as_the_commands_do
from ptn_jax import configs, experiments
from ptn_jax.config import Config, Network, override
from ptn_jax.data.collection import Collection
from ptn_jax.data.sources import open_splits
from ptn_jax.encoders.embedding import Embedder
from ptn_jax.encoders.encoder import Encoder, build
from ptn_jax.errors import brief
from ptn_jax.evaluation import image_runs, runner
from ptn_jax.evaluation.statistics import Score
from ptn_jax.methods.registry import METHODS
from ptn_jax.system import devices
from ptn_jax.system.journal import Journal
from ptn_jax.training import jobs, pretraining, transfer

SECONDS = 420  # No check starts after this, so that the last one ends within eight minutes.

_TRANSFORMER = {"width": 64, "depth": 2, "heads": 2, "patch": 8, "grid": 4}
_WITHOUT_SCALES = _TRANSFORMER | {"hidden": 128, "layer_scale": False}
ARCHITECTURES: dict[str, dict[str, Any]] = {
    "resnet, basic": {"kind": "resnet", "blocks": [1, 1, 1, 1], "bottleneck": False},
    "resnet, bottleneck": {"kind": "resnet", "blocks": [1, 1, 1, 1], "bottleneck": True},
    "dinov2": {"kind": "dinov2", **_TRANSFORMER},
    "vit": {"kind": "vit", **_WITHOUT_SCALES},
    "siglip": {"kind": "siglip", **_WITHOUT_SCALES},
    "resnet12": {"kind": "resnet12"},
    "conv4": {"kind": "conv4"},
}
_SHORT_RUNS = {f"{name}.steps": 2 for name in image_runs.FINE_TUNERS} | {
    f"{stage}.{name}": value
    for stage in ("pretrain", "transfer")
    for name, value in {"max_steps": 2, "batch_size": 64}.items()
}
TINY = override(configs.load("digits"), {"network.width": 1, "inference.support_views": 0})
TINY = override(TINY, _SHORT_RUNS)


class Check(NamedTuple):
    """A check is a computation, and the most by which its result may differ from the CPU's."""

    compute: Callable[[], np.ndarray]
    limit: float  # as a share of the length of the CPU's result


def _flat(tree: Any) -> np.ndarray:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])


def _change_of_weights(stage: str, optimizer: str) -> np.ndarray:
    """Return how two steps on all the devices move a small WRN's weights."""
    encoder = pretraining.untrained(override(TINY, {f"{stage}.optimizer": optimizer}))
    images = open_splits("digits")["train"]
    if stage == "pretrain":
        job, state = pretraining.pretraining_job(encoder, images)
    else:
        job, state = transfer.transfer_job(encoder, images, devices.pod())
    return _flat(jobs.train(job, state).params) - _flat(state.params)


def _features(architecture: dict[str, Any]) -> np.ndarray:
    """Return the features of some noise, under weights that NumPy draws."""
    rng, network = np.random.default_rng(0), build(architecture, "float32")
    images = rng.integers(256, size=(8, 48, 48, 3), dtype=np.uint8)

    def drawn(path: tuple, leaf: Any) -> np.ndarray:
        if leaf.ndim == 1:
            return rng.uniform(0, 0.2, leaf.shape).astype("f4") + (path[-1].key in ("scale", "var"))
        return (rng.standard_normal(leaf.shape) * (leaf.shape[-1] / leaf.size) ** 0.5).astype("f4")

    shapes = jax.eval_shape(network.init, jax.random.key(0), np.zeros(images.shape, "f4"))
    variables = {"batch_stats": {}, **jax.tree.map_with_path(drawn, shapes)}
    return Embedder(Encoder(architecture, variables, Config(network=Network(image_size=48))))(
        images
    )


def _scored_on_blobs(method: str, count: int, unlabeled: int, width: int = 64) -> Score:
    """Return a method's scores on episodes of overlapping clusters, with non-negative features."""
    rng, labels = np.random.default_rng(0), np.repeat(np.arange(20), 300)
    centres = rng.standard_normal((20, width)) * 5 / width**0.5
    features = (centres[labels] + rng.standard_normal((len(labels), width)) + 1).clip(0)
    episodes = experiments.sample_episodes(labels, count, unlabeled=unlabeled)
    table = runner.EpisodeFeatures(features.astype("f4"), episodes, "blobs")
    return runner.score(method, table, Config(), None, Journal())


def _accuracies(method: str) -> np.ndarray:
    """Return a method's accuracy on each of a few episodes."""
    if method in METHODS:
        return _scored_on_blobs(method, 16, unlabeled=20).per_episode
    encoder, images = pretraining.untrained(TINY), open_splits("digits")["test"]
    episodes = experiments.sample_episodes(images.require_labels(), 2, shots=5, unlabeled=20)
    if method in image_runs.FINE_TUNERS:
        return image_runs.fine_tuned(method, encoder, images, episodes, Journal()).per_episode
    table = image_runs.transferred(encoder, images, episodes, Journal())
    return runner.score("dpn", table, TINY, None, Journal()).per_episode


def checks() -> dict[str, Check]:
    """Return every check by name.

    A network's products are rounded on an accelerator, and Adam's first steps then change sign
    wherever a gradient is tiny. The methods on features compute in full precision.
    """
    steps = ("pretrain", "sgd"), ("pretrain", "muon"), ("transfer", "sgd"), ("transfer", "adam")
    listed = {
        f"step: {stage}, {optimizer}": (_change_of_weights, (stage, optimizer), 0.3)
        for stage, optimizer in steps
    }
    listed |= {f"network: {name}": (_features, (a,), 0.03) for name, a in ARCHITECTURES.items()}
    listed |= {f"method: {name}": (_accuracies, (name,), 0.02) for name in METHODS}
    listed |= {f"method: {n}": (_accuracies, (n,), 0.1) for n in ("ptn", *image_runs.FINE_TUNERS)}
    return {
        name: Check(functools.partial(function, *arguments), limit)
        for name, (function, arguments, limit) in listed.items()
    }


def _images_a_second(network: dict[str, Any], each_device: int, steps: int) -> float:
    """Return the speed of pre-training, with its augmentation and its input from memory."""
    size = each_device * jax.device_count()
    changes = {f"network.{name}": value for name, value in network.items()}
    config = override(Config(), changes | {"pretrain.batch_size": size})
    side, labels = config.network.image_size, np.arange(size) % 64
    noise = np.random.default_rng(0).integers(256, size=(size, side, side, 3), dtype=np.uint8)
    images = Collection("noise", [""] * size, noise.__getitem__, labels, tuple(map(str, range(64))))
    run = jobs.iterate(*pretraining.pretraining_job(pretraining.untrained(config), images))
    times = []
    for count in (3, steps):  # The first steps compile.
        [next(run) for _ in range(count)][-1].metrics()
        times.append(time.perf_counter())
    return steps * size / (times[1] - times[0])


def print_speeds() -> None:
    """Print the images a second of pre-training, and the episodes a second of `dpn`."""
    is_cpu = jax.default_backend() == "cpu"
    depth, width, side, batch, steps = (10, 2, 32, 16, 5) if is_cpu else (28, 10, 84, 64, 30)
    for precision in ("float32",) if is_cpu else ("float32", "bfloat16"):
        network = {"depth": depth, "width": width, "image_size": side, "precision": precision}
        speed = _images_a_second(network, batch, steps)
        print(f"WRN-{depth}-{width}, {side} px, {precision}: {speed:,.0f} images a second")
    for unlabeled in (0, 200):
        seconds = _scored_on_blobs("dpn", 16 if is_cpu else 1024, unlabeled, width=640).seconds
        print(
            f"dpn, {unlabeled} unlabeled a class: {1 / np.median(seconds):,.0f} episodes a second"
        )


def _use_one_cpu_device() -> None:
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", 1)
    as_the_commands_do()


def _computed(name: str) -> np.ndarray:
    return checks()[name].compute()


def verdict(result: np.ndarray, on_cpu: np.ndarray, limit: float) -> str:
    """Return "ok" or "DIFFERS", followed by the relative difference. A NaN differs."""
    difference = np.linalg.norm(result - on_cpu) / np.linalg.norm(on_cpu)
    return f"{'ok' if difference <= limit else 'DIFFERS'} ({difference:.1e}, limit {limit})"


def main(names: list[str]) -> bool:
    """Print the speeds and the named checks, and return whether all of them passed."""
    deadline, verdicts = time.monotonic() + SECONDS, []
    print(f"JAX {jax.__version__} on {jax.device_count()} × {jax.devices()[0].device_kind}")
    print_speeds()  # They come first, while the CPU is idle.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _use_one_cpu_device) as cpu:
        for name in names:
            check, said = checks()[name], "NOT REACHED"
            if time.monotonic() < deadline:
                on_cpu = cpu.submit(_computed, name)
                try:
                    said = verdict(check.compute(), on_cpu.result(), check.limit)
                except Exception as error:  # One failure must not hide the other results.
                    said = f"FAILS ({type(error).__name__}: {brief(error)})"
            verdicts.append(said)
            print(f"{name}: {said}", flush=True)
    passed = sum(said.startswith("ok") for said in verdicts)
    print(f"{passed} of {len(verdicts)} checks passed.")
    return passed == len(verdicts)


if __name__ == "__main__":
    as_the_commands_do()
    sys.exit(not main(list(checks())))
