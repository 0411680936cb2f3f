"""A rough cost of the study, from its arithmetic alone."""

import os

import jax

from ptn_jax.config import Config, Network
from ptn_jax.evaluation.study import layout

_CORE_SPEED, _ACCELERATOR_SPEED = 6e10, 2e13  # FLOP/s that training sustains


def _forward_flops(network: Network) -> float:
    # Doubling the channels and halving the side leaves every 3 × 3 convolution the same cost.
    return 2 * 9 * (network.depth - 5) * (16 * network.width * network.image_size) ** 2


def _trained_images(config: Config) -> int:
    """How many images the episodes pass forwards and backwards."""
    total, transfers = 0, set()
    for entry, protocol in layout.measurements(config.study):
        count = layout.episode_count(config.study, entry, protocol)
        pool = layout.transferred_images(protocol)
        if entry.transfer:
            transfers.add((protocol.kind, count * 2 * pool * config.transfer.epochs))
        elif entry.method == "transmatch":
            total += count * 4 * config.transmatch.batch_size * config.transmatch.steps
        elif entry.method == "transductive_finetuning":
            size = protocol.ways * (protocol.shots + protocol.queries)
            total += count * size * config.transductive_finetuning.steps
    return total + sum(images for *_, images in transfers)


def estimate(config: Config, base_images: int, novel_images: int) -> str:
    on_cpu = jax.default_backend() == "cpu"
    speed = (
        (os.cpu_count() or 1) * _CORE_SPEED if on_cpu else jax.device_count() * _ACCELERATOR_SPEED
    )
    passes = {
        "pre-training": 3 * base_images * config.pretrain.epochs,
        "embedding": novel_images * (1 + config.inference.support_views),
        "training in episodes": 3 * _trained_images(config),
    }
    minutes = {
        name: count * _forward_flops(config.network) / speed / 60 for name, count in passes.items()
    }
    parts = ", ".join(f"{name} {value:,.1f} min" for name, value in minutes.items())
    return (
        f"Estimated cost, if nothing is cached: {parts}; and a few minutes for compiling and for "
        f"the inference of {len(layout.measurements(config.study))} cells."
    )
