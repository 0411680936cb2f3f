"""This module defines the encoder, which is a network together with its weights."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ptn_jax.config import Config
from ptn_jax.data import pixels
from ptn_jax.data.collection import Collection
from ptn_jax.data.images.rendering import ZoomedCrop, central_square
from ptn_jax.encoders.learnt import Learnt
from ptn_jax.encoders.weights import Variables
from ptn_jax.system import user_code
from ptn_jax.system.digests import digest

if TYPE_CHECKING:
    from ptn_jax.encoders.backbone import Backbone, Forward
    from ptn_jax.encoders.user_network import UserForward

FEW_SHOT_KINDS = ("wrn", "resnet12", "conv4")
_PRETRAINED_KINDS = ("resnet", "dinov2", "vit", "siglip")


def build(architecture: dict[str, Any], precision: str) -> "Backbone":
    """Return the Flax module that a checkpoint describes by its "kind" and that kind's sizes."""
    # Flax takes seconds to import, and features from the cache need no network.
    from ptn_jax.encoders.few_shot_networks import Conv4, ResNet12
    from ptn_jax.encoders.resnet import ResNet
    from ptn_jax.encoders.siglip import SiglipVision
    from ptn_jax.encoders.vit import VisionTransformer
    from ptn_jax.encoders.wrn import WideResNet

    networks: dict[str, type[Backbone]] = {
        "wrn": WideResNet,
        "resnet12": ResNet12,
        "conv4": Conv4,
        "resnet": ResNet,
        "dinov2": VisionTransformer,
        "vit": VisionTransformer,
        "siglip": SiglipVision,
    }
    sizes: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in architecture.items()
    }
    sizes.pop("framing", None)
    return networks[sizes.pop("kind")](precision=precision, **sizes)


@dataclass(frozen=True, eq=False)
class Encoder:
    """An encoder holds a network's description, its weights, and how they were trained."""

    architecture: dict[str, Any]
    variables: Variables  # "params" and "batch_stats"
    config: Config  # what it was trained with; `config.network` has the image size and precision
    revision: str | None = None  # the commit on Hugging Face that it was downloaded from
    source: str | None = None  # its name on Hugging Face, or its folder's absolute path
    checkpoint: dict[str, Any] | None = None  # its checkpoint's stage, step, digest and settings
    learnt: Learnt = field(default_factory=Learnt)
    user_forward: "UserForward | None" = None  # the module that a user's own network needs
    trained_program: str | None = None  # that module's stamped hash when it was trained

    @property
    def is_users_own(self) -> bool:
        """Return whether the network is defined by a user's code, and not by ours."""
        return self.architecture.get("kind") not in (*FEW_SHOT_KINDS, *_PRETRAINED_KINDS)

    @property
    def is_general_purpose(self) -> bool:
        """Return whether it is of a kind that is published for any images, such as DINOv2."""
        return self.architecture.get("kind") in _PRETRAINED_KINDS

    @property
    def network(self) -> "Backbone":
        """Return the Flax module of one of our kinds of network."""
        return build(self.architecture, self.config.network.precision)

    @property
    def forward(self) -> "Forward | UserForward":
        """Return the network as a pure function, with the signature of `wrn_forward`."""
        from ptn_jax.encoders.backbone import Forward

        return self.user_forward or Forward(self.network)

    @property
    def image_size(self) -> int:
        """Return the side, in pixels, of the square images that the encoder is given."""
        return self.config.network.image_size

    @property
    def framing(self) -> pixels.Framing:
        """Return how experiments resize and crop an image for this encoder."""
        framing = self.architecture.get("framing")
        if framing:
            return ZoomedCrop(**framing)
        return central_square

    def feature_count(self, image_size: int = 0) -> int:
        """Return how many features the encoder gives at its own image size, or at another."""
        import jax

        side = image_size or self.image_size
        image = np.zeros((1, side, side, 3), np.float32)
        return jax.eval_shape(self.forward, self.variables, image)[0].shape[1]

    def pixels_of(self, images: Collection, rows: np.ndarray | Sequence[int]) -> np.ndarray:
        """Return some images as the uint8 squares that this encoder takes in experiments."""
        return pixels.load(images, rows, self.image_size, self.framing)

    @functools.cached_property
    def program(self) -> str:
        """Return a hash of what a user's own network computes, in training and otherwise."""
        import jax

        forward: Any = self.user_forward

        def in_both_modes(variables: Variables, images: Any, key: Any) -> Any:
            return [forward(variables, images, train, key=key) for train in (False, True)]

        images = np.zeros((2, self.image_size, self.image_size, 3), np.float32)
        return user_code.program_digest(in_both_modes, self.variables, images, jax.random.key(0))

    @property
    def code_inputs(self) -> dict[str, str]:
        """Return what a checkpoint records of a user's code, so that an edit is noticed later."""
        return {"--network": user_code.stamped(self.program)} if self.user_forward else {}

    @functools.cached_property
    def fingerprint(self) -> str:
        """Return a hash that changes with anything that changes the features."""
        network = self.program if self.user_forward else self.architecture
        return digest(network, self.variables, self.image_size, self.config.network.precision)

    @property
    def provenance(self) -> dict[str, Any]:
        """Return what is known of where the weights came from, for results and feature files."""
        known = {
            "source": self.source,
            "revision": self.revision,
            "architecture": self.architecture,
            "image_size": self.image_size,
            "fingerprint": self.fingerprint,
            "checkpoint": self.checkpoint,
        }
        return {name: value for name, value in known.items() if value is not None}

    def with_weights(self, params: Any, batch_stats: Any) -> "Encoder":
        """Return the same network with other weights, and without the origin of the old ones."""
        variables = {"params": params, "batch_stats": batch_stats}
        return replace(self, variables=variables, revision=None, source=None, checkpoint=None)
