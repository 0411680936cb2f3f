"""Both fine-tuning baselines use this cosine classifier, whose weights start as the prototypes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ptn_jax.encoders.embedding import Averaging, Embedder
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.numerics.points import normalise
from ptn_jax.training import jobs
from ptn_jax.training.steps import ForwardFunction, TrainState, train_state


class EpisodeImages(NamedTuple):
    """This holds one episode's images as uint8 pixels, with the labels of its examples."""

    support: np.ndarray
    support_labels: np.ndarray
    unlabeled: np.ndarray  # the queries, if the episode has no unlabeled set
    query: np.ndarray


def logits(
    forward: ForwardFunction, state: TrainState, images: jax.Array, sharpness: float
) -> jax.Array:
    """Return the scaled cosines with the head, under the running batch statistics.

    These batches are too small to give statistics of their own.
    """
    train, axis_name = False, None  # A user's forward may have other names for these.
    features, _ = forward(state.variables, images, train, axis_name)
    return sharpness * jnp.inner(normalise(features), normalise(state.params["head"]))


def fit_and_predict(encoder: Encoder, episode: EpisodeImages, job: jobs.Job) -> np.ndarray:
    """Start the head as the prototypes, train it with the encoder, and return the query labels."""
    config, batch_stats = encoder.config, encoder.variables["batch_stats"]
    support = Embedder(encoder).averaged(episode.support, Averaging.of(config, are_examples=True))
    ways = episode.support_labels.max() + 1
    head = np.stack([support[episode.support_labels == way].mean(0) for way in range(ways)])
    params = jobs.train(job, train_state(encoder.variables, job.trainer.optimizer, head)).params
    tuned = Embedder(encoder.with_weights(params["encoder"], batch_stats))
    features = tuned.averaged(episode.query, Averaging.of(config))
    return (features @ np.asarray(normalise(params["head"])).T).argmax(1)
