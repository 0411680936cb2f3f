"""This module builds training steps, which are pure functions of a state and a batch."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ptn_jax.config import Transfer
from ptn_jax.encoders.weights import Variables
from ptn_jax.encoders.wrn import wrn_forward
from ptn_jax.numerics.validity import Arguments
from ptn_jax.training.losses import Scalar, kl_divergence, nt_xent, transfer_loss

Images = Float[Array, "n h w 3"]
Metrics = dict[str, Any]
# It maps (variables, images, train, axis_name) to (features, variables).
ForwardFunction = Callable[..., tuple[Array, Variables]]


class TrainState(NamedTuple):
    """The state holds everything that a step changes.

    Attributes:
        params: the "encoder", and in pre-training the classifier's "head".
        batch_stats: the encoder's running batch statistics.
        opt_state: the optimiser's state.
        key: the random key for the next step's dropout, as two uint32.
    """

    params: Any
    batch_stats: Any
    opt_state: optax.OptState
    key: Any = None

    @property
    def variables(self) -> Variables:
        """Return the encoder's variables without the head, as `wrn_forward` takes them."""
        return {"params": self.params["encoder"], "batch_stats": self.batch_stats}


Step = Callable[..., tuple[TrainState, Metrics]]
# It maps a state to (loss, (new batch statistics, metrics)), and is differentiated by `params`.
Objective = Callable[[TrainState], tuple[Scalar, tuple[Any, Metrics]]]


def head_from(standard_normal: Any) -> dict[str, Array]:
    """Return a classifier's first weights, given features × classes standard normal draws."""
    bias = jnp.zeros(standard_normal.shape[1], jnp.float32)
    return {"kernel": 0.01 * standard_normal, "bias": bias}


def head_init(key: PRNGKeyArray, features: int, classes: int) -> dict[str, Array]:
    """Return the classifier W_φ of Algorithm 1, line 1: logits = z W + b, W ~ N(0, 0.01²), b = 0.

    Args:
        key: a random key.
        features: d, the width of the encoder's features.
        classes: C, the number of base classes.

    Returns:
        `{"kernel": d × C, "bias": C}`.
    """
    return head_from(jax.random.normal(key, (features, classes), jnp.float32))


def train_state(
    variables: Variables,
    optimizer: optax.GradientTransformation,
    head: Any = None,
    key: PRNGKeyArray | None = None,
) -> TrainState:
    """Return the state θ₀ from which Algorithm 1's line 1 or line 2 starts.

    Args:
        variables: an encoder's "params", and "batch_stats" if it has any.
        optimizer: the one that the step is built with.
        head: for pre-training, the classifier from `head_init`.
        key: a random key, for a network with dropout. By default that of seed 0.

    Returns:
        A `TrainState`.
    """
    params = {"encoder": variables["params"]} | ({} if head is None else {"head": head})
    key_data = jax.random.key_data(jax.random.key(0) if key is None else key)
    return TrainState(params, variables.get("batch_stats", {}), optimizer.init(params), key_data)


def _encode(
    forward: ForwardFunction,
    state: TrainState,
    images: Images,
    axis_name: str | None,
    *,
    train: bool,
) -> tuple[Array, Any]:
    """Return the features and the new batch statistics. A forward with a `key` gets this step's."""
    keywords = {}
    if state.key is not None and "key" in inspect.signature(forward).parameters:
        device = 0 if axis_name is None else jax.lax.axis_index(axis_name)
        keywords["key"] = jax.random.fold_in(jax.random.split(state.key)[1], device)
    features, variables = forward(state.variables, images, train, axis_name, **keywords)
    return features, variables.get("batch_stats", {})


def descend(
    objective: Objective,
    state: TrainState,
    optimizer: optax.GradientTransformation,
    axis_name: str | None,
) -> tuple[TrainState, Metrics]:
    """Return the state and the metrics after one update, with gradients averaged over the axis."""

    def of_params(params: Any) -> tuple[Scalar, tuple[Any, Metrics]]:
        return objective(state._replace(params=params))

    (loss, (batch_stats, metrics)), grads = jax.value_and_grad(of_params, has_aux=True)(
        state.params
    )
    metrics = {"loss": loss, **metrics}
    if axis_name is not None:
        grads, metrics = jax.lax.pmean((grads, metrics), axis_name)
    metrics["gradient_norm"] = optax.tree.norm(grads)
    updates, opt_state = optimizer.update(grads, state.opt_state, state.params)
    params = optax.apply_updates(state.params, updates)
    key = None if state.key is None else jax.random.split(state.key)[0]
    return TrainState(params, batch_stats, opt_state, key), metrics


def make_pretrain_step(
    optimizer: optax.GradientTransformation,
    axis_name: str | None = None,
    *,
    forward: ForwardFunction = wrn_forward,
    label_smoothing: float = 0.0,
    further_loss: Callable[[Any, Array], Scalar] | None = None,
) -> Step:
    """Return a step of training on the base classes (Algorithm 1, line 1).

        ℓ = mean over images of −log softmax(f_θ(x) W + b)[y]

    Args:
        optimizer: any optax optimiser.
        axis_name: the axis of the `pmap` that will run the step, if any. Gradients, metrics and
            batch statistics then span it.
        forward: the encoder, with the signature of `wrn_forward`. If it also has an argument
            `key`, it gets a new random key in each step and on each device.
        label_smoothing: the share of each label that is spread over all classes.
        further_loss: it maps the state's `params` and the n × d features to a scalar, to add to ℓ.

    Returns:
        `step(state, images, labels)` → `(state, {"loss", "accuracy", "gradient_norm"})`, to `jit`
        or `pmap`. The images are n × h × w × 3 in [0, 1], the labels n integers, and the state has
        a head.
    """

    def step(
        state: TrainState, images: Images, labels: Int[Array, " n"]
    ) -> tuple[TrainState, Metrics]:
        def cross_entropy(state: TrainState) -> tuple[Scalar, tuple[Any, Metrics]]:
            features, batch_stats = _encode(forward, state, images, axis_name, train=True)
            head = state.params["head"]
            logits = features @ head["kernel"] + head["bias"]
            arguments, classes = Arguments(), logits.shape[1]
            arguments.count("images", len(images))
            targets = jax.nn.one_hot(arguments.labels("labels", labels, "images", classes), classes)
            targets = optax.smooth_labels(targets, label_smoothing)
            loss = arguments.guard(optax.softmax_cross_entropy(logits, targets).mean())
            if further_loss is not None:
                loss += further_loss(state.params, features)
            accuracy = (logits.argmax(-1) == labels).mean()
            return loss, (batch_stats, {"accuracy": accuracy})

        return descend(cross_entropy, state, optimizer, axis_name)

    return step


def make_transfer_step(
    optimizer: optax.GradientTransformation,
    axis_name: str | None = None,
    *,
    temperature: float = Transfer.temperature,
    kl_weight: float = Transfer.kl_weight,
    forward: ForwardFunction = wrn_forward,
    freeze_statistics: bool = Transfer.freeze_statistics,
    centre: bool = Transfer.centre,
) -> Step:
    """Return a step of unsupervised embedding transfer (Algorithm 1, line 2).

        ℓ = transfer_loss(f_θ(first), f_θ(second); τ, λ)

    Args:
        optimizer: any optax optimiser.
        axis_name: the axis of the `pmap` that will run the step, if any. Gradients, batch
            statistics and the negatives then span it.
        temperature: τ.
        kl_weight: λ.
        forward: the encoder, with the signature of `wrn_forward`. If it also has an argument
            `key`, it gets a new random key in each step and on each device.
        freeze_statistics: normalise by the running batch statistics, and leave them as they are.
            On a new domain, updating them costs a pretrained network about ten points.
        centre: take the batch's mean from the features first. After a ReLU they are all positive,
            and their cosines all close.

    Returns:
        `step(state, first, second)` → `(state, {"loss", "nt_xent", "kl", "gradient_norm"})`, to
        `jit` or `pmap`. `first` and `second` are two augmentations of the same images, each
        n × h × w × 3 in [0, 1].
    """

    def step(state: TrainState, first: Images, second: Images) -> tuple[TrainState, Metrics]:
        def contrast(state: TrainState) -> tuple[Scalar, tuple[Any, Metrics]]:
            both = jnp.concatenate([first, second])
            features, batch_stats = _encode(
                forward, state, both, axis_name, train=not freeze_statistics
            )
            halves = jnp.split(features, 2)
            if axis_name is not None:
                halves = jax.lax.all_gather(halves, axis_name, tiled=True)
            z, twin = jnp.stack(halves) - centre * jnp.concatenate(halves).mean(0)
            loss = transfer_loss(z, twin, temperature, kl_weight)
            parts = {"nt_xent": nt_xent(z, twin, temperature), "kl": kl_divergence(z, twin)}
            return loss, (batch_stats, parts)

        return descend(contrast, state, optimizer, axis_name)

    return step
