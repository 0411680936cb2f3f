"""A network together with its weights."""

import functools
from dataclasses import dataclass, replace
from typing import Any

from ptn_jax.config import Config
from ptn_jax.encoders.backbone import Backbone, Forward, Variables
from ptn_jax.encoders.resnet import ResNet
from ptn_jax.encoders.vit import VisionTransformer
from ptn_jax.encoders.wrn import WideResNet
from ptn_jax.system.digests import digest

_NETWORKS: dict[str, type[Backbone]] = {
    "wrn": WideResNet,
    "resnet": ResNet,
    "dinov2": VisionTransformer,
    "vit": VisionTransformer,
}


def build(architecture: dict[str, Any], precision: str) -> Backbone:
    """The network that a checkpoint describes: its "kind", and that kind's sizes."""
    sizes: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in architecture.items()
    }
    return _NETWORKS[sizes.pop("kind")](precision=precision, **sizes)


@dataclass(frozen=True, eq=False)
class Encoder:
    architecture: dict[str, Any]
    variables: Variables  # "params" and "batch_stats"
    config: Config  # what it was trained with; `config.network` has the image size and precision
    revision: str | None = None  # the commit on Hugging Face that it was downloaded from

    @property
    def network(self) -> Backbone:
        return build(self.architecture, self.config.network.precision)

    @property
    def forward(self) -> Forward:
        """`(variables, images, train=False, axis_name=None)` → features, variables."""
        return Forward(self.network)

    @property
    def image_size(self) -> int:
        return self.config.network.image_size

    @functools.cached_property
    def fingerprint(self) -> str:
        """Changes with anything that changes the features."""
        precision = self.config.network.precision
        return digest(self.architecture, self.variables, self.image_size, precision)

    def with_weights(self, params: Any, batch_stats: Any) -> "Encoder":
        variables = {"params": params, "batch_stats": batch_stats}
        return replace(self, variables=variables, revision=None)
