"""This module estimates the study's time, from its arithmetic and the programs that it compiles."""

import jax
import numpy as np

from ptn_jax.config import Config
from ptn_jax.cores import CORES
from ptn_jax.encoders import convolution
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.evaluation.image_runs import FINE_TUNERS
from ptn_jax.evaluation.sampling import Protocol
from ptn_jax.evaluation.study import layout

_CORE_SPEED, _ACCELERATOR_SPEED = 6e10, 2e13  # FLOP/s that training sustains
_COMPILING_A_METHOD, _COMPILING_A_STEP = 2.5, 10.0  # seconds
_INFERENCE_FLOPS = 1.2e6  # for each point of an episode, from the methods' mean time


def _forward_flops(encoder: Encoder, side: int) -> float:
    """Return XLA's count of the operations that one image of this size takes."""
    image = np.zeros((1, side, side, 3), np.float32)
    with convolution.only_plain():
        lowered = jax.jit(lambda *x: encoder.forward(*x)[0]).lower(encoder.variables, image)
    return float((lowered.cost_analysis() or {}).get("flops", 0))


def _trained_images(config: Config) -> int:
    """Return how many images all the training within episodes passes forwards and backwards."""
    total, transfers = 0, set()
    for variant, protocol in layout.measurements(config.study):
        count = layout.episode_count(config.study, variant, protocol)
        pool = layout.transferred_images(protocol)
        if variant.transfer:
            transfers.add((protocol.kind, count * 2 * pool * config.transfer.epochs))
        elif variant.method == "transmatch":
            total += count * 4 * config.transmatch.batch_size * config.transmatch.steps
        elif variant.method == "transductive_finetuning":
            size = protocol.ways * (protocol.shots + protocol.queries)
            total += count * size * config.transductive_finetuning.steps
    return total + sum(images for *_, images in transfers)


def _points(protocol: Protocol) -> int:
    """Return how many images an episode has."""
    unlabeled = (protocol.ways + protocol.distractors) * protocol.unlabeled
    return protocol.ways * (protocol.shots + protocol.queries) + unlabeled


def _embedded_images(config: Config, novel_images: int) -> int:
    """Return how many images pass forwards only: every novel one, and each transfer's episode."""
    study, inference = config.study, config.inference
    transfers = {
        (layout.drawn(study, variant, protocol), layout.episode_count(study, variant, protocol))
        for variant, protocol in layout.measurements(study)
        if variant.transfer
    }
    images = novel_images + sum(count * _points(protocol) for protocol, count in transfers)
    return images * max(inference.crops, 1) + novel_images * inference.support_views


def estimate(encoder: Encoder, base_images: int, novel_images: int) -> str:
    """Return a sentence that says how many minutes each stage should take."""
    config, flops = encoder.config, _forward_flops(encoder, encoder.image_size)
    on_cpu = jax.default_backend() == "cpu"
    speed = CORES * _CORE_SPEED if on_cpu else jax.device_count() * _ACCELERATOR_SPEED
    passes = {
        "embedding": _embedded_images(config, novel_images),
        "training in episodes": 3 * _trained_images(config),
    }
    crops = 3 * base_images * config.pretrain.epochs
    seconds = {
        "pre-training": crops
        * _forward_flops(encoder, config.pretrain.crop_size or encoder.image_size)
        / speed
    }
    seconds |= {name: count * flops / speed for name, count in passes.items()}
    cells = layout.measurements(config.study)
    points = sum(
        layout.episode_count(config.study, variant, protocol) * _points(protocol)
        for variant, protocol in cells
    )
    steps = 2 + sum(variant.method in FINE_TUNERS for variant, _ in cells)  # 2: pretrain, transfer
    seconds["inference"] = points * _INFERENCE_FLOPS / speed
    seconds["compiling"] = len(cells) * _COMPILING_A_METHOD + steps * _COMPILING_A_STEP
    parts = ", ".join(f"{name} {value / 60:,.1f}" for name, value in seconds.items())
    return f"Estimated cost, if nothing is cached: {sum(seconds.values()) / 60:,.1f} min ({parts})."
