"""The public functions, as a researcher's own loop would use them."""

import functools
import inspect
import json

import jax
import numpy as np
import optax
import pytest

from ptn_jax import InputError, experiments
from ptn_jax import functional as F
from tests import plain
from tests.made_up import blobs, tiny_model

ROWS, LABELS = blobs([24] * 6, noise=1.5)
# Each has a colour of its own, under some noise.
IMAGES = (
    sum(np.random.default_rng(0).random((16, side, side, 3), np.float32) for side in (1, 1, 8)) / 3
)


@pytest.fixture(scope="module")
def variables():
    return F.wrn_init(jax.random.key(0), depth=10, width=1)


@pytest.mark.parametrize("name", sorted(set(F.__all__) - {"TrainState"}))
def test_each_function_documents_its_arguments(name):
    function = getattr(F, name)
    assert "Returns:" in function.__doc__
    assert "Eq. " in function.__doc__ or "Algorithm 1" in function.__doc__
    assert all(f"{own}:" in function.__doc__ for own in inspect.signature(function).parameters)


def test_the_stages_composed_by_hand_are_numpys_and_dpn():
    episode = experiments.sample_episodes(LABELS, 1, unlabeled=3)
    support, others, query = (
        plain.unit(ROWS[rows[0]]) for rows in (episode.support, episode.unlabeled, episode.query)
    )
    labels = np.r_[episode.support_labels[0], [-1] * 90]

    @jax.jit
    def by_hand(support, others, query):
        known = jax.numpy.vstack([F.prototypes(support, labels[:5]), others])
        weights = F.knn_graph(jax.numpy.vstack([known, F.calibrate(query, known)]))
        return F.volume_mbo(weights, F.poisson_learning(weights, labels, 5), labels, np.full(5, 19))

    found = by_hand(support, others, query)
    shifted = query + np.r_[support, others].mean(0) - query.mean(0)
    wanted = plain.poisson_mbo(np.r_[support, others, shifted], np.eye(95, 5), [19] * 5)
    np.testing.assert_array_equal(found, wanted)
    np.testing.assert_array_equal(F.dpn(support, labels[:5], query, others).argmax(1), wanted[20:])


def test_the_volume_projection_is_the_best_assignment_under_vmap():
    scores, counts = np.random.default_rng(0).random((4, 20, 3), np.float32), np.array([2, 7, 11])
    found = jax.jit(jax.vmap(F.project_volume, (0, None)))(scores, counts)
    np.testing.assert_array_equal(found, [plain.project(own, counts) for own in scores])


@pytest.mark.parametrize("name", ["dpn", "adaptive"])
def test_vmapped_methods_give_the_labels_of_the_command(ptn, tmp_path, name):
    np.savez(tmp_path / "f.npz", features=ROWS, labels=LABELS)
    flags = f"--method={name}", "--episodes=6", "--unlabeled=4", "--shots=2", "--seed=3"
    ptn("evaluate", f"--features={tmp_path}/f.npz", *flags, f"--out={tmp_path}/r.json")
    drawn = experiments.sample_episodes(LABELS, 6, unlabeled=4, shots=2, seed=3)
    scores = jax.jit(jax.vmap(getattr(F, name)))(
        ROWS[drawn.support], drawn.support_labels, ROWS[drawn.query], ROWS[drawn.unlabeled]
    )
    wanted = json.loads((tmp_path / "r.json").read_text())["methods"][name]["per_episode"]
    np.testing.assert_allclose(
        100 * (scores.argmax(-1) == drawn.query_labels).mean(1), wanted, 1e-5
    )


def has_a_tied_neighbour(support, query):
    """Rounding in float32, which differs between batch shapes, decides an edge of this graph."""
    support, query = (rows.astype(float) for rows in (support, query))
    support, query = (rows / np.linalg.norm(rows, axis=1)[:, None] for rows in (support, query))
    points = np.vstack([support, query + support.mean(0) - query.mean(0)])
    squared_distances = np.sort(((points[:, None] - points) ** 2).sum(-1))
    return (squared_distances[:, 31] - squared_distances[:, 30]).min() < 5e-7


def test_vmapped_dpn_gives_the_commands_labels_on_the_fixed_episodes(ptn, real_data, tmp_path):
    features, episodes = (
        real_data / "features/dinov2_test.npz",
        real_data / "episodes/transductive_1shot.npz",
    )
    ptn(
        "evaluate",
        f"--features={features}",
        f"--episode_file={episodes}",
        "--method=dpn",
        f"--out={tmp_path}/r.json",
    )
    rows, fixed = np.load(features)["features"], np.load(episodes)
    scores = jax.jit(jax.vmap(functools.partial(F.dpn, classes=5)))(
        rows[fixed["support"]],
        fixed["support_labels"],
        rows[fixed["query"]],
        rows[fixed["unlabeled"]],
    )
    wanted = json.loads((tmp_path / "r.json").read_text())["methods"]["dpn"]["per_episode"]
    accuracies = 100 * np.mean(np.argmax(scores, -1) == fixed["query_labels"], 1)
    for episode in np.flatnonzero(~np.isclose(accuracies, wanted, rtol=1e-5)):
        assert has_a_tied_neighbour(rows[fixed["support"][episode]], rows[fixed["query"][episode]])


def test_a_loop_of_ones_own_trains_with_adam_and_its_encoder_opens(ptn, variables, tmp_path):
    adam = optax.adam(1e-2)

    @jax.jit
    def step(variables, opt_state, key):
        def loss(params):
            views = [F.augment(own, IMAGES, crop_padding=1) for own in jax.random.split(key)]
            both, after = F.wrn_forward(
                {**variables, "params": params}, jax.numpy.vstack(views), True
            )
            return F.transfer_loss(both[:16], both[16:], temperature=0.2), after

        (value, after), grads = jax.value_and_grad(loss, has_aux=True)(variables["params"])
        updates, opt_state = adam.update(grads, opt_state)
        return {**after, "params": optax.apply_updates(after["params"], updates)}, opt_state, value

    opt_state, losses = adam.init(variables["params"]), []
    for key in jax.random.split(jax.random.key(1), 30):
        variables, opt_state, value = step(variables, opt_state, key)
        losses.append(value)
    assert np.mean(losses[-5:]) < 0.8 * losses[0]
    for _ in range(3):
        experiments.save_encoder(tmp_path / "own", variables, image_size=8)
    opened = experiments.open_encoder(tmp_path / "own")
    jax.tree.map(np.testing.assert_array_equal, opened.variables, variables)
    ptn("embed", f"--encoder={tmp_path}/own", "--data=digits", f"--out={tmp_path}/f.npz")
    assert np.load(tmp_path / "f.npz")["features"].shape == (896, 64)


def test_a_step_over_an_axis_equals_the_step_without(variables):
    optimizer = optax.sgd(0.1)
    state, second = F.train_state(variables, optimizer), IMAGES[:, ::-1]
    whole, _ = jax.jit(F.make_transfer_step(optimizer))(state, IMAGES, second)
    in_parts = jax.pmap(F.make_transfer_step(optimizer, "batch"), "batch", in_axes=(None, 0, 0))
    parts, _ = in_parts(state, IMAGES.reshape(4, 4, 8, 8, 3), second.reshape(4, 4, 8, 8, 3))
    for one, many in zip(jax.tree.leaves(whole), jax.tree.leaves(parts), strict=True):
        np.testing.assert_allclose(np.asarray(many)[0], one, atol=1e-4)


def test_a_published_encoder_is_saved_with_its_description(tmp_path):
    encoder = experiments.open_encoder(tiny_model(tmp_path / "model"), image_size=8)
    with pytest.raises(InputError, match="`like`"):
        experiments.save_encoder(tmp_path / "run", encoder.variables)
    experiments.save_encoder(tmp_path / "run", encoder.variables, like=encoder)
    again = experiments.open_encoder(tmp_path / "run")
    found, wanted = (own.forward(own.variables, IMAGES)[0] for own in (again, encoder))
    np.testing.assert_array_equal(found, wanted)
