"""This module runs an encoder over images, on all of this host's devices."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ptn_jax.config import Augmentation, Config, flatten
from ptn_jax.data.augmentation import augment_each, keys_for
from ptn_jax.data.collection import Collection
from ptn_jax.encoders.backbone import Forward
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.encoders.user_network import UserForward
from ptn_jax.encoders.views import Viewed
from ptn_jax.encoders.vit import VisionTransformer
from ptn_jax.encoders.weights import Variables
from ptn_jax.errors import InputError
from ptn_jax.system import devices
from ptn_jax.system.digests import digest
from ptn_jax.system.journal import Journal

_LARGEST_FLOAT16 = 65504
_PIXELS_PER_DEVICE = {"cpu": 2**17}
_PIXELS_PER_ACCELERATOR = 2**22


class Averaging(NamedTuple):
    """This says over how many augmentations an image's features are averaged, and of what kind."""

    augmentations: int
    settings: Augmentation

    @classmethod
    def of(cls, config: Config, *, are_examples: bool = False) -> "Averaging":
        """Return the averaging of an episode's examples, or of any other images."""
        if are_examples and config.inference.support_views:
            return cls(config.inference.support_views, config.augment)
        return cls(config.inference.crops, dataclasses.replace(config.augment, jitter=0.0))


@functools.lru_cache(maxsize=8)
def _compiled(network: Forward | UserForward, augmentation: Augmentation | None) -> Callable:
    """Return a pmapped function from uint8 images to features, which may augment them first."""

    def forward(variables: Variables, images: jax.Array, seeds: jax.Array) -> jax.Array:
        inputs = (
            augment_each(keys_for(seeds), images, augmentation) if augmentation else images / 255
        )
        return network(variables, inputs)[0].astype(jnp.float32)

    return devices.this_host().pmap(forward)


@functools.lru_cache(maxsize=8)
def _compiled_with_views(network: Forward | UserForward) -> Callable:
    """Return a pmapped function from uint8 images to their features and views."""

    def forward(variables: Variables, images: jax.Array) -> Any:
        return network.viewed(variables, images / 255)

    return devices.this_host().pmap(forward)


def _in_bfloat16(variables: Variables) -> Variables:
    """Return the variables with their kernels in bfloat16, so that no batch has to round them."""

    def rounded(path: tuple, values: np.ndarray) -> np.ndarray:
        return values.astype(jnp.bfloat16) if path[-1].key == "kernel" else values

    return jax.tree.map_with_path(rounded, variables)


class Embedder:
    """An embedder keeps an encoder's weights on the devices, and feeds it batches of one size."""

    def __init__(self, encoder: Encoder, in_haste: bool = False) -> None:
        """Prepare the encoder.

        With `in_haste`, a transformer uses bfloat16 if a CPU gains by it.
        """
        self._group, self._encoder, self._network = devices.this_host(), encoder, encoder.forward
        is_transformer = isinstance(getattr(self._network, "network", None), VisionTransformer)
        self._uses_bfloat16 = in_haste and is_transformer and devices.cpu_has_bfloat16()
        if self._uses_bfloat16:
            self._network = Forward(encoder.network.clone(precision="bfloat16"))
        budget = _PIXELS_PER_DEVICE.get(jax.default_backend(), _PIXELS_PER_ACCELERATOR)
        self.batch = min(max(budget // encoder.image_size**2, 4), 256) * self._group.local_devices

    @functools.cached_property
    def _variables(self) -> Variables:
        variables = self._encoder.variables
        return self._group.place(_in_bfloat16(variables) if self._uses_bfloat16 else variables)

    def _in_batches(self, forward: Callable, *arrays: np.ndarray) -> Any:
        """Return `forward` of all the rows. The last batch is padded, so one shape is compiled."""
        count, outputs = len(arrays[0]), []
        for start in range(0, count, self.batch):
            rows = np.arange(start, start + self.batch).clip(max=count - 1)
            outputs.append(forward(self._variables, *self._group.split([x[rows] for x in arrays])))

        def joined(*parts: jax.Array) -> np.ndarray:
            whole = np.concatenate([np.asarray(x).reshape(-1, *x.shape[2:]) for x in parts])
            if not np.isfinite(whole).all():
                raise InputError("--encoder gives NaN features: its weights have diverged.")
            return whole[:count]

        return jax.tree.map(joined, *outputs)

    def __call__(
        self,
        images: np.ndarray,
        seeds: np.ndarray | None = None,
        settings: Augmentation | None = None,
    ) -> np.ndarray:
        """Return the features of uint8 images. With `settings`, each is augmented by its seeds."""
        seeds = np.zeros((len(images), 2), np.uint32) if seeds is None else seeds
        return self._in_batches(_compiled(self._network, settings), images, seeds)

    def viewed(self, images: np.ndarray) -> Viewed:
        """Return the features of uint8 images, and their views in float16."""
        features, views = self._in_batches(_compiled_with_views(self._network), images)
        return Viewed(features, views.clip(-_LARGEST_FLOAT16, _LARGEST_FLOAT16).astype(np.float16))

    def averaged(self, images: np.ndarray, averaging: Averaging) -> np.ndarray:
        """Return each image's mean features over some augmentations, or with 0 its plain ones.

        An image's pixels seed its augmentations, so its features are the same in any episode.
        """
        augmentations, settings = averaging
        if not augmentations:
            return self(images)

        def seeds_of(image: np.ndarray) -> np.ndarray:
            rng = np.random.default_rng(int(digest(image), 16))
            return rng.integers(2**32, size=(augmentations, 2), dtype=np.uint32)

        def means(batch: np.ndarray) -> np.ndarray:
            seeds = np.concatenate([seeds_of(image) for image in batch])
            features = self(np.repeat(batch, augmentations, 0), seeds, settings)
            return features.reshape(len(batch), augmentations, -1).mean(1)

        # The copies of all the images at once might not fit in memory.
        starts = range(0, len(images), self.batch)
        return np.concatenate([means(images[start : start + self.batch]) for start in starts])


def embed(
    encoder: Encoder, images: Collection, journal: Journal, *, are_examples: bool = False
) -> np.ndarray:
    """Return every image's features, averaged as the encoder's config says.

    Features that the journal already holds are not computed again.
    """
    embedder, averaging = Embedder(encoder), Averaging.of(encoder.config, are_examples=are_examples)
    recipe = [
        encoder.fingerprint,
        averaging.augmentations,
        flatten(averaging.settings) if averaging.augmentations else None,
        *images.rendering.choices,
    ]
    keys = [digest(recipe, images.content_digest(row)) for row in range(len(images))]

    def load(rows: list[int]) -> np.ndarray:
        return encoder.pixels_of(images, rows)

    def compute(batch: np.ndarray) -> list[np.ndarray]:
        return list(embedder.averaged(batch, averaging))

    by_key = journal.complete(keys, load, compute, embedder.batch, "embedding", "image")
    return np.stack([by_key[key] for key in keys])
