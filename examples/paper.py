"""Run the paper's pipeline with the public functions, on scikit-learn's bundled digits.

python examples/paper.py
"""

import functools
import tempfile

import jax
import numpy as np
import optax
from sklearn.datasets import load_digits

from ptn_jax import experiments
from ptn_jax import functional as F

digits = load_digits()
images = np.repeat(digits.images[..., None] / 16, 3, axis=-1).astype(np.float32)
is_base = digits.target < 5
base, base_labels = images[is_base], digits.target[is_base]
novel, novel_labels = images[~is_base], digits.target[~is_base]
rng = np.random.default_rng(0)
encoder_key, head_key, augment_key = jax.random.split(jax.random.key(0), 3)


def evaluate(variables: dict) -> float:
    """Return the accuracy of the paper's inference over 100 one-shot episodes, run at once."""
    features, _ = jax.jit(F.wrn_forward)(variables, novel)
    episodes = experiments.sample_episodes(novel_labels, 100, ways=5, shots=1, unlabeled=100)
    scores = jax.jit(jax.vmap(functools.partial(F.dpn, classes=5)))(
        features[episodes.support],
        episodes.support_labels,
        features[episodes.query],
        features[episodes.unlabeled],
    )
    return float((scores.argmax(-1) == episodes.query_labels).mean())


# Line 1 of Algorithm 1: pre-train on the base classes, the digits 0 to 4.
optimizer = optax.sgd(0.002, momentum=0.9)
variables = F.wrn_init(encoder_key, depth=10, width=2)
state = F.train_state(variables, optimizer, F.head_init(head_key, features=128, classes=5))
pretrain_step = jax.jit(F.make_pretrain_step(optimizer))
for _ in range(50):
    rows = rng.choice(len(base), 64, replace=False)
    state, metrics = pretrain_step(state, base[rows], base_labels[rows])
print(f"DPN, after pre-training: {evaluate(state.variables):.1%}")

# A checkpoint joins the stages. Any command takes its folder as --encoder.
with tempfile.TemporaryDirectory() as workdir:
    experiments.save_encoder(workdir, state.variables, image_size=8)
    variables = experiments.open_encoder(workdir).variables

# Line 2: adapt to the novel images, without their labels, by NT-Xent + KL.
optimizer = optax.sgd(optax.cosine_decay_schedule(1e-3, 30), momentum=0.9)
state = F.train_state(variables, optimizer)
transfer_step = jax.jit(F.make_transfer_step(optimizer))
augment = jax.jit(functools.partial(F.augment, crop_padding=0, jitter=0.2, flip=False))
for first_key, second_key in jax.random.split(augment_key, (30, 2)):
    batch = novel[rng.choice(len(novel), 40, replace=False)]
    state, metrics = transfer_step(state, augment(first_key, batch), augment(second_key, batch))
print(f"PTN, after the transfer: {evaluate(state.variables):.1%}")
