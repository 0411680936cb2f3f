"""This compares ways to choose what to label, for a simulated user in five rounds from no labels.

python -m benchmarks.choosing [PLOT.png]
"""

import sys
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances_argmin

from benchmarks import peers, real_piles
from benchmarks.measuring import as_the_commands_do, print_table
from ptn_jax.labeling.model.solver import Solution, Solver
from ptn_jax.labeling.model.suggestions import worth_labelling

ROUNDS = 5
PEER_SEEDS = 4  # one, on piles of over 100 classes

# The rows that are labelled, the round and a count → as many more rows
Chooser = Callable[[np.ndarray, int, int], np.ndarray]
Learner = Callable[[np.ndarray], np.ndarray]  # labels from 0, or −1 → each row's probabilities


def budget_of(truth: np.ndarray) -> int:
    """Return how many labels the user gives: ten a class, or at most a quarter of the pile."""
    return min(10 * (truth.max() + 1), len(truth) // 4)


def replay(truth: np.ndarray, choose: Chooser, learn: Learner) -> list[float]:
    """Return the accuracy over the whole pile after each round, counting the given labels."""
    is_seen, accuracies = np.zeros(len(truth), bool), []
    for number in range(ROUNDS):
        count = budget_of(truth) * (number + 1) // ROUNDS - is_seen.sum()
        is_seen[choose(is_seen, number, count)] = True
        labels = np.full(len(truth), -1)
        met, labels[is_seen] = np.unique(truth[is_seen], return_inverse=True)
        predicted = met[learn(labels).argmax(1)] if len(met) > 1 else met
        accuracies.append(100 * (is_seen | (predicted == truth)).mean())
    return accuracies


def ours(views: np.ndarray, truth: np.ndarray, at_random: bool = False) -> list[float]:
    """Return the accuracies when `ptn review` chooses, without knowing the number of classes."""
    solver, rng = Solver([views]), np.random.default_rng(0)
    solutions: list[Solution | None] = [None]

    def choose(is_seen: np.ndarray, number: int, count: int) -> np.ndarray:
        if at_random:
            return rng.choice(np.flatnonzero(~is_seen), count, replace=False)
        return worth_labelling(solver, solutions[-1], is_seen, ~is_seen, count)

    def learn(labels: np.ndarray) -> np.ndarray:
        solutions.append(solver.solve(labels))
        return solutions[-1].probabilities

    return replay(truth, choose, learn)


def k_means_then_margin(token: np.ndarray, truth: np.ndarray, seed: int) -> list[float]:
    """Return the accuracies of the peer, which is logistic regression.

    Its first two rounds label the images nearest to k-means centres, and the others those with the
    smallest margin.
    """
    points, latest = peers.centred(token), []
    clusters = KMeans(2 * budget_of(truth) // ROUNDS, n_init=1, random_state=seed).fit(points)
    typical = pairwise_distances_argmin(clusters.cluster_centers_, points)

    def choose(is_seen: np.ndarray, number: int, count: int) -> np.ndarray:
        if number < 2:
            return typical[~is_seen[typical]][:count]
        second, best = np.sort(latest[-1])[:, -2:].T
        return np.argsort(best - second + is_seen)[:count]

    def learn(labels: np.ndarray) -> np.ndarray:
        latest.append(peers.logistic(points, labels).predict_proba(points))
        return latest[-1]

    return replay(truth, choose, learn)


def measure(pile: real_piles.Pile) -> dict[str, np.ndarray]:
    """Return a pile's accuracy after each round, for each way of choosing."""
    seeds = range(PEER_SEEDS if pile.truth.max() < 100 else 1)
    peer = [k_means_then_margin(pile.views[:, 0], pile.truth, seed) for seed in seeds]
    return {
        "ptn review": np.array(ours(pile.views, pile.truth)),
        "random picks, our model": np.array(ours(pile.views, pile.truth, at_random=True)),
        "ours, class token": np.array(ours(pile.views[:, :1], pile.truth)),
        "k-means then margin, class token": np.mean(peer, 0),
    }


def plot(path: str, budgets: dict[str, int], curves: dict[str, dict[str, np.ndarray]]) -> None:
    """Write a plot of each pile's accuracy against the number of labels given."""
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    for axes, (name, by_method) in zip(figure.subplots(2, 3).flat, curves.items(), strict=True):
        given = budgets[name] * np.arange(1, ROUNDS + 1) // ROUNDS
        for style, (method, accuracies) in zip(
            ("o-", "o:", "s-", "s:"), by_method.items(), strict=True
        ):
            axes.plot(given, accuracies, style, markersize=4, label=method)
        axes.set_title(name, fontsize=10)
        axes.grid(alpha=0.3)
    figure.supxlabel("Labels given", fontsize=10)
    figure.supylabel("Accuracy over the pile (%)", fontsize=10)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    as_the_commands_do()
    budgets, curves = {}, {}
    for pile in map(real_piles.load, real_piles.NAMES):
        budgets[pile.name], curves[pile.name] = budget_of(pile.truth), measure(pile)
    last = {
        name: {
            "labels": budgets[name],
            **{method: curve[-1] for method, curve in by_method.items()},
        }
        for name, by_method in curves.items()
    }
    print_table("Pile", last)
    if len(sys.argv) > 1:
        plot(sys.argv[1], budgets, curves)
