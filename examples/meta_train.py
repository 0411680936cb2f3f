"""Train an encoder on episodes, through Poisson learning, on scikit-learn's bundled digits.

python examples/meta_train.py
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
from sklearn.datasets import load_digits

from ptn_jax import experiments
from ptn_jax import functional as F

digits = load_digits()
images = np.repeat(digits.images[..., None] / 16, 3, axis=-1).astype(np.float32)
draw = functools.partial(experiments.sample_episodes, ways=5, shots=1, queries=5, unlabeled=4)
is_held_out = np.arange(len(images)) % 2 == 1  # other images of the same ten digits
training = draw(np.where(is_held_out, -1, digits.target), 80)
held_out = draw(np.where(is_held_out, digits.target, -1), 100)
optimizer = optax.adam(1e-3)


def loss(params: dict, variables: dict, batch: jax.Array, labels: tuple) -> jax.Array:
    """Return the queries' cross-entropy in one episode, whose images are `batch`."""
    features, _ = F.wrn_forward(variables | {"params": params}, batch)
    support, unlabeled, query = jnp.split(features, [5, 25])
    scores = F.poisson(support, labels[0], query, unlabeled, classes=5, neighbours=10)
    return -jnp.log(scores[jnp.arange(len(query)), labels[1]]).mean()


@jax.jit
def step(variables: dict, opt_state: optax.OptState, batch: jax.Array, labels: tuple) -> tuple:
    """Return the variables and the optimiser's state after one episode's update."""
    gradients = jax.grad(loss)(variables["params"], variables, batch, labels)
    updates, opt_state = optimizer.update(gradients, opt_state)
    return variables | {"params": optax.apply_updates(variables["params"], updates)}, opt_state


@jax.jit
def accuracy(variables: dict) -> jax.Array:
    """Return the accuracy of Poisson learning on the held-out episodes."""
    features, _ = F.wrn_forward(variables, images)
    support, others, query = jnp.split(features[held_out.rows], [5, 25], axis=1)
    poisson = jax.vmap(functools.partial(F.poisson, classes=5, neighbours=10))
    scores = poisson(support, held_out.support_labels, query, others)
    return (scores.argmax(-1) == held_out.query_labels).mean()


variables = F.wrn_init(jax.random.key(0), depth=10, width=1)
print(f"Before: {accuracy(variables):.1%}")
opt_state = optimizer.init(variables["params"])
for number, rows in enumerate(training.rows):
    labels = training.support_labels[number], training.query_labels[number]
    variables, opt_state = step(variables, opt_state, images[rows], labels)
print(f"After: {accuracy(variables):.1%}")
