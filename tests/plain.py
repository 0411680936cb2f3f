"""Algorithm 1 in plain NumPy, line by line, with points as rows. The tests hold JAX to it."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def weights(points, k=30):
    distances = ((points[:, None].astype(float) - points) ** 2).sum(-1)
    np.fill_diagonal(distances, np.inf)
    w = np.zeros_like(distances)
    for i, row in enumerate(distances):
        nearest = row.argsort()[: min(k, len(points) - 1)]
        w[i, nearest] = np.exp(-4 * row[nearest] / row[nearest[-1]])
    return (w + w.T) / 2


def source(targets):
    labelled = targets.any(1, keepdims=True)
    return (targets - targets.sum(0) / targets.sum()) * labelled


def poisson(w, targets, least_steps=1):
    degree, scores = w.sum(1), np.zeros(targets.shape)
    walk = targets.sum(1) / targets.sum()
    for step in range(1, 101):
        scores += (source(targets) - (np.diag(degree) - w) @ scores) / degree[:, None]
        walk = w @ (walk / degree)
        if step >= least_steps and abs(walk - degree / degree.sum()).max() <= 1 / len(w):
            break
    return scores


def project(scores, counts):
    seats = np.repeat(np.arange(len(counts)), counts)
    return seats[linear_sum_assignment(scores[:, seats], maximize=True)[1]]


def poisson_mbo(points, targets, counts):
    w = weights(points)
    laplacian, scores = np.diag(w.sum(1)) - w, 1.5 * poisson(w, targets)
    for _ in range(20):
        for _ in range(40):
            scores = scores - (laplacian @ scores - 1.5 * source(targets)) / w.sum(1).max()
        labels = project(scores, counts)
        scores = np.eye(len(counts))[labels]
    return labels
