"""A network together with its weights."""

import functools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ptn_jax.config import Config
from ptn_jax.encoders.weights import Variables
from ptn_jax.system.digests import digest

if TYPE_CHECKING:
    from ptn_jax.encoders.backbone import Backbone, Forward


def build(architecture: dict[str, Any], precision: str) -> "Backbone":
    """The network that a checkpoint describes: its "kind", and that kind's sizes."""
    # Flax takes seconds to import, and features from the cache need no network.
    from ptn_jax.encoders.resnet import ResNet
    from ptn_jax.encoders.siglip import SiglipVision
    from ptn_jax.encoders.vit import VisionTransformer
    from ptn_jax.encoders.wrn import WideResNet

    networks: dict[str, type[Backbone]] = {
        "wrn": WideResNet,
        "resnet": ResNet,
        "dinov2": VisionTransformer,
        "vit": VisionTransformer,
        "siglip": SiglipVision,
    }
    sizes: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in architecture.items()
    }
    return networks[sizes.pop("kind")](precision=precision, **sizes)


@dataclass(frozen=True, eq=False)
class Encoder:
    architecture: dict[str, Any]
    variables: Variables  # "params" and "batch_stats"
    config: Config  # what it was trained with; `config.network` has the image size and precision
    revision: str | None = None  # the commit on Hugging Face that it was downloaded from
    source: str | None = None  # its name on Hugging Face, or its folder's absolute path
    checkpoint: dict[str, Any] | None = None  # the stage, step, digest and settings of its own

    @property
    def network(self) -> "Backbone":
        return build(self.architecture, self.config.network.precision)

    @property
    def forward(self) -> "Forward":
        """`(variables, images, train=False, axis_name=None)` → features, variables."""
        from ptn_jax.encoders.backbone import Forward

        return Forward(self.network)

    @property
    def image_size(self) -> int:
        return self.config.network.image_size

    @functools.cached_property
    def fingerprint(self) -> str:
        """Changes with anything that changes the features."""
        precision = self.config.network.precision
        return digest(self.architecture, self.variables, self.image_size, precision)

    @property
    def provenance(self) -> dict[str, Any]:
        """Return all that is known of where the weights came from, and nothing else."""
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
        variables = {"params": params, "batch_stats": batch_stats}
        return replace(self, variables=variables, revision=None, source=None, checkpoint=None)
