"""This module runs a researcher's own Flax module as an encoder."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ptn_jax.encoders.views import Viewed, stacked
from ptn_jax.encoders.weights import Variables, flat
from ptn_jax.errors import InputError
from ptn_jax.system import user_code

# The names that modules give their mode, each with the value that means training.
_MODE_ARGUMENTS = {
    "train": True,
    "training": True,
    "is_training": True,
    "deterministic": False,
    "use_running_average": False,
}
_COLLECTIONS = ("params", "batch_stats")


def _spanning(axis_name: str | None) -> Callable:
    """Return an interceptor under which batch statistics don't depend on the number of devices."""

    def intercept(call: Callable, arguments: tuple, keywords: dict, context: Any) -> Any:
        if isinstance(context.module, nn.BatchNorm):
            object.__setattr__(context.module, "axis_name", axis_name)
        return call(*arguments, **keywords)

    return intercept


@dataclasses.dataclass(frozen=True, eq=False)
class UserForward:
    """This is a user's module as a pure function, with the signature of `wrn_forward`."""

    module: nn.Module
    reference: str  # It is what `--network` was, or else the name of the module's class.

    @property
    def name(self) -> str:
        """Return the module's name without its file, which may be moved."""
        return self.reference.rpartition(":")[2]

    def _mode(self, *, train: bool) -> dict[str, Any]:
        """Return the keywords that tell the module whether it is training."""
        parameters = inspect.signature(self.module.__call__).parameters
        return {
            name: train == value for name, value in _MODE_ARGUMENTS.items() if name in parameters
        }

    def __call__(
        self,
        variables: Variables,
        images: Float[Array, "n h w 3"],
        train: bool = False,
        axis_name: str | None = None,
        *,
        key: PRNGKeyArray | None = None,
    ) -> tuple[Float[Array, "n d"], Variables]:
        """Return the features, and the variables with the batch statistics after this batch."""
        streams = None if key is None else {"params": key}  # Flax falls back on this stream.
        with nn.intercept_methods(_spanning(axis_name)):
            features, changed = self.module.apply(
                variables, images, **self._mode(train=train), mutable="batch_stats", rngs=streams
            )
        return features, {**variables, "batch_stats": changed.get("batch_stats", {})}

    def viewed(self, variables: Variables, images: Float[Array, "n h w 3"]) -> Viewed:
        """Return the features, which are also the only view, since the layers are not known."""
        features = self(variables, images)[0].astype(jnp.float32)
        return Viewed(features, stacked([features]))

    def stage_of(self, name: str) -> int:
        """Return 0, since a module of unknown layers is one stage."""
        return 0

    def init(self, key: PRNGKeyArray, image_size: int) -> Variables:
        """Return untrained variables, from the module's own initialisers."""
        images = jnp.zeros((2, image_size, image_size, 3))
        return {"batch_stats": {}, **self.module.init(key, images, **self._mode(train=False))}

    def check(self, image_size: int, variables: Variables | None = None) -> None:
        """Raise unless the module maps images of this size to features, with these variables."""
        subject, key = f"The network {self.reference}", jax.random.key(0)
        images = jnp.zeros((2, image_size, image_size, 3))
        with user_code.blaming(subject):
            shapes = jax.eval_shape(lambda: self.init(key, image_size))
        if set(shapes) != set(_COLLECTIONS):
            raise InputError(
                f"{subject} must keep its state in `params` and perhaps `batch_stats`, but has: "
                f"{', '.join(name for name in shapes if shapes[name]) or 'none'}."
            )
        with user_code.blaming(subject):
            features, _ = jax.eval_shape(lambda v: self(v, images, train=True, key=key), shapes)
        with user_code.blaming(f"{subject}, which gets no random key outside training,"):
            jax.eval_shape(lambda v: self(v, images, train=False), shapes)
        shape = getattr(features, "shape", None)
        if shape is None or len(shape) != 2 or shape[0] != len(images):
            result = f"a {type(features).__name__}" if shape is None else f"the shape {shape}"
            raise InputError(
                f"{subject} must return one array, images × features. For {len(images)} images it "
                f"returned {result}. Pool or flatten its last layer."
            )
        wanted, given = (
            {path: leaf.shape for path, leaf in flat(tree).items()}
            for tree in (shapes, variables or shapes)
        )
        if differing := sorted(wanted.items() ^ given.items()):
            path = differing[0][0]
            raise InputError(
                f"{subject} does not fit the saved weights at {image_size} px: its {path} is "
                f"{wanted.get(path, 'missing')}, and theirs is {given.get(path, 'missing')}. Give "
                "the module as it was when they were trained."
            )


def _instance(network: Any, reference: str) -> nn.Module:
    """Return a Flax module, given either the module or something that makes one."""
    if callable(network) and not isinstance(network, nn.Module):
        with user_code.blaming(f"Calling {reference} with no arguments"):
            network = network()
    if not isinstance(network, nn.Module):
        raise InputError(
            f"The network {reference} must be a Flax Linen module, its class, or a function that "
            f"returns one, and not a {type(network).__name__}."
        )
    return network


def forward_of(network: Any) -> UserForward:
    """Return a Flax module as the encoder f_θ of Algorithm 1, to give to the step builders.

    Args:
        network: a Linen module from images in [0, 1] to n × d features, its class, or
            "FILE.py:NAME". It is told its mode if it has an argument `train` or `deterministic`.

    Returns:
        `forward(variables, images, train, axis_name, key=)`, like `wrn_forward`. Its
        `init(key, image_size)` gives untrained variables.
    """
    if isinstance(network, str):
        return UserForward(_instance(user_code.load("--network", network), network), network)
    name = getattr(network, "__name__", type(network).__name__)
    return UserForward(_instance(network, name), name)
