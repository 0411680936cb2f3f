"""This times our training steps, with input and augmentation, beside PyTorch's on ready tensors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.measuring import alone, as_the_commands_do, data, first_and_median, in_turns

# The stage, depth, width and batch size, all at 32 px; then the turns, and the steps in each.
CASES = [
    (("pretrain", 16, 2, 64), 10, 4),
    (("transfer", 16, 2, 80), 6, 2),
    (("pretrain", 28, 10, 32), 3, 1),
]


def ours(stage: str, depth: int, width: int, batch: int, precision: str) -> Callable:
    """Return a function that takes one of our training steps."""
    as_the_commands_do()
    from ptn_jax import configs
    from ptn_jax.config import override
    from ptn_jax.data.sources import open_splits
    from ptn_jax.system import devices
    from ptn_jax.training import jobs, pretraining, transfer

    config = override(configs.load("cifar_fs_small"), {f"{stage}.batch_size": batch})
    sizes = {"network.depth": depth, "network.width": width, "network.precision": precision}
    encoder = pretraining.untrained(override(config, sizes))
    images = open_splits(str(data("cifar_fs/val.zip")))["all"]
    if stage == "transfer":
        job, state = transfer.transfer_job(encoder, images, devices.pod())
    else:
        job, state = pretraining.pretraining_job(encoder, images)
    print(f"  loading a batch: {first_and_median(lambda: job.batch_at(0), 3)[1]:.3f} s", flush=True)
    steps = jobs.iterate(job, state)
    return lambda: next(steps).metrics()


def with_xlas_convolution(*case: Any) -> Callable:
    """Return the same function, with XLA's convolution in place of ours."""
    from ptn_jax.encoders import convolution

    convolution.fast = convolution.plain
    return ours(*case)


def peer(stage: str, depth: int, width: int, batch: int, precision: str, layout: str) -> Callable:
    """Return a function that takes the same step in PyTorch, in one of its memory formats."""
    import torch
    from torch import nn
    from torch.nn import functional

    from ptn_jax.system.runtime import reuse_freed_memory

    reuse_freed_memory()

    class Block(nn.Module):
        def __init__(self, before: int, after: int, stride: int) -> None:
            super().__init__()
            self.first = nn.Sequential(nn.BatchNorm2d(before), nn.ReLU(inplace=True))
            self.rest = nn.Sequential(
                nn.Conv2d(before, after, 3, stride, 1, bias=False),
                nn.BatchNorm2d(after),
                nn.ReLU(inplace=True),
                nn.Conv2d(after, after, 3, 1, 1, bias=False),
            )
            self.shortcut = (
                nn.Conv2d(before, after, 1, stride, bias=False) if before != after else None
            )

        def forward(self, x: torch.Tensor) -> torch.Tensor:
            active = self.first(x)
            return self.rest(active) + (self.shortcut(active) if self.shortcut else x)

    def loss(features: torch.Tensor) -> torch.Tensor:
        if stage == "pretrain":
            return functional.cross_entropy(features, torch.zeros(batch, dtype=torch.long))
        points = functional.normalize(features)
        logits = (points @ points.T / 0.5).fill_diagonal_(-1e4)
        first, second = features.log_softmax(1).chunk(2)
        divergence = functional.kl_div(second, first, log_target=True, reduction="batchmean")
        return functional.cross_entropy(logits, torch.arange(2 * batch).roll(batch)) + divergence

    each, memory_format = (depth - 4) // 6, getattr(torch, layout)
    widths = [16, *np.repeat([16 * width, 32 * width, 64 * width], each).tolist()]
    network = nn.Sequential(
        nn.Conv2d(3, 16, 3, 1, 1, bias=False),
        *(Block(*widths[i : i + 2], 1 + (i in (each, 2 * each))) for i in range(3 * each)),
        nn.BatchNorm2d(widths[-1]),
        nn.ReLU(inplace=True),
        nn.AdaptiveAvgPool2d(1),
        nn.Flatten(),
        nn.Linear(widths[-1], 16) if stage == "pretrain" else nn.Identity(),
    ).to(memory_format=memory_format)
    sgd = torch.optim.SGD(network.parameters(), 1e-3, 0.9, weight_decay=5e-4)
    images = torch.rand(batch * (1 + (stage == "transfer")), 3, 32, 32).to(
        memory_format=memory_format
    )

    def step() -> None:
        sgd.zero_grad()
        with torch.autocast("cpu", enabled=precision == "bfloat16"):
            features = network(images)
        loss(features.float()).backward()
        sgd.step()

    return step


def matmul_peak() -> float:
    """Return the GFLOP/s of a large float32 matrix product."""
    import jax

    matrix, square = jax.numpy.ones((4096, 4096)), jax.jit(lambda x: x @ x)
    return 2 * 4096**3 / first_and_median(lambda: square(matrix).block_until_ready(), 3)[1] / 1e9


def peer_has_fast_bfloat16() -> bool:
    """Return whether the CPU runs PyTorch's bfloat16. Emulated, a large step takes minutes."""
    import torch

    return torch.ops.mkldnn._is_mkldnn_bf16_supported()


def main() -> None:
    """Print each step's time and memory beside PyTorch's."""
    print(f"float32 matrix product: {alone(matmul_peak)[0]:.0f} GFLOP/s")
    same_precision = alone(peer_has_fast_bfloat16)[0]
    for case, turns, calls in CASES:
        for precision in ("float32", "bfloat16"):
            its = precision if same_precision else "float32"
            peers = [(peer, *case, its, f) for f in ("contiguous_format", "channels_last")]
            (first, step, peak), *others = in_turns(
                [(ours, *case, precision), *peers], turns, calls
            )
            _, theirs, their_peak = min(others, key=lambda figures: figures[1])
            print(
                "{} WRN-{}-{}, batch {}".format(*case),
                f"{precision}: {step:.3f} s against PyTorch's {theirs:.3f} s in {its}, "
                f"{theirs / step:.2f}× as fast; "
                f"compiling {first - step:.0f} s; "
                f"{peak:.1f} GiB against {their_peak:.1f}",
                flush=True,
            )
    case = *CASES[0][0], "float32"
    winograd, xlas = in_turns([(ours, *case), (with_xlas_convolution, *case)], 3, 2)
    print(
        f"XLA's own convolution, in the first case: {xlas[1] / winograd[1]:.2f}× the time, "
        f"{xlas[2]:.1f} GiB against {winograd[2]:.1f}"
    )
