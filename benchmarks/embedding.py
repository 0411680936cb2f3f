"""This times our pretrained encoders beside transformers and timm, on the same pixels."""

import sys
from unittest.mock import MagicMock

import numpy as np

from benchmarks.measuring import alone, as_the_commands_do, data, first_and_median
from ptn_jax.data import pixels
from ptn_jax.data.sources import open_splits
from ptn_jax.encoders import pretrained

COUNTS = {112: 40, 224: 16}
MODELS = (*pretrained.NAMES, "google/vit-base-patch16-224", "microsoft/resnet-50")


def ours(name: str, batches: dict[int, np.ndarray]) -> dict:
    """Return, by image size, our first and median seconds, those with views, and the features."""
    as_the_commands_do()
    from ptn_jax.encoders.embedding import Embedder

    by_size = {}
    for size, images in batches.items():
        embed = Embedder(pretrained.load(pretrained.download(name), size))
        _, with_views = first_and_median(lambda e=embed, x=images: e.viewed(x), 3)
        by_size[size] = (
            *first_and_median(lambda e=embed, x=images: e(x), 3),
            with_views,
            embed(images),
        )
    return by_size


def peer(name: str, batches: dict[int, np.ndarray]) -> dict:
    """Return, by image size, the median seconds and the features of transformers or timm."""
    import torch

    from ptn_jax.system.runtime import reuse_freed_memory

    reuse_freed_memory()
    is_vit = name.startswith("google/")
    mean, std = (0.5, 0.5) if is_vit else ([0.485, 0.456, 0.406], [0.229, 0.224, 0.225])
    if not name.startswith("timm/"):
        from transformers import AutoModel

        network = AutoModel.from_pretrained(name).eval()

        def model(images: torch.Tensor) -> torch.Tensor:
            if name == pretrained.SIGLIP:
                return network.vision_model(images, interpolate_pos_encoding=True).pooler_output
            if is_vit:  # its pooler is an untrained layer
                return network(images, interpolate_pos_encoding=True).last_hidden_state[:, 0]
            return network(images).pooler_output.flatten(1)

    else:
        # timm imports torchvision for its data pipeline only, and no model here touches it.
        for part in (
            "",
            ".ops",
            ".ops.misc",
            ".transforms",
            ".transforms.functional",
            ".datasets",
            ".models",
            ".models.feature_extraction",
        ):
            sys.modules[f"torchvision{part}"] = MagicMock(
                FrozenBatchNorm2d=type("Unused", (), {}), ToTensor=object
            )
        import timm

        model = timm.create_model(f"hf-hub:{name}", pretrained=True, num_classes=0).eval()

    @torch.inference_mode()
    def embed(images: np.ndarray) -> np.ndarray:
        standard = ((images / 255 - mean) / std).astype("f4")
        outputs = [model(part) for part in torch.from_numpy(standard).permute(0, 3, 1, 2).split(8)]
        return torch.cat(outputs).numpy()

    return {
        size: (first_and_median(lambda x=x: embed(x), 3)[1], embed(x))
        for size, x in batches.items()
    }


def main() -> None:
    """Print each encoder's speed and memory beside the peer's, and how well the two agree."""
    images = open_splits(str(data("cifar_fs/val.zip")))["all"]
    batches = {
        size: pixels.load(images, np.arange(count) * 200, size) for size, count in COUNTS.items()
    }
    for name in MODELS:
        (theirs, their_peak), (mine, peak) = alone(peer, name, batches), alone(ours, name, batches)
        for size, count in COUNTS.items():
            (first, seconds, with_views, features), (their_seconds, wanted) = (
                mine[size],
                theirs[size],
            )
            cosines = (
                (features * wanted).sum(1)
                / np.linalg.norm(features, axis=1)
                / np.linalg.norm(wanted, axis=1)
            )
            print(
                f"{name}, {size} px: {count / seconds:.1f} images/s, "
                f"{their_seconds / seconds:.2f}× the "
                f"reference; {with_views / seconds:.2f}× the time with views; "
                f"least cosine {cosines.min():.6f}; compiling {first - seconds:.1f} s; "
                f"{peak:.1f} GiB against {their_peak:.1f}",
                flush=True,
            )
