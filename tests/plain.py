"""Algorithm 1 and `adaptive` in plain NumPy, with points as rows. The tests hold JAX to them."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax


def directed_weights(points, k, decay):
    distances = ((points[:, None].astype(float) - points) ** 2).sum(-1)
    np.fill_diagonal(distances, np.inf)
    w = np.zeros_like(distances)
    for i, row in enumerate(distances):
        nearest = row.argsort()[: min(k, len(points) - 1)]
        w[i, nearest] = np.exp(-decay * row[nearest] / row[nearest[-1]])
    return w


def weights(points, k=30, decay=4):
    w = directed_weights(points, k, decay)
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


def diffuse(w, scores, sources, steps):
    for _ in range(steps):
        scores = scores - ((np.diag(w.sum(1)) - w) @ scores - sources) / w.sum(1).max()
    return scores


def project(scores, counts):
    seats = np.repeat(np.arange(len(counts)), counts)
    return seats[linear_sum_assignment(scores[:, seats], maximize=True)[1]]


def poisson_mbo(points, targets, counts):
    w = weights(points)
    scores = 1.5 * poisson(w, targets)
    for _ in range(20):
        labels = project(diffuse(w, scores, 1.5 * source(targets), 40), counts)
        scores = np.eye(len(counts))[labels]
    return labels


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def without_hubs(w):
    return w / np.sqrt(np.outer(w.sum(1), w.sum(1)))


def geometry(features, k):
    """docs/methods.md's step 1, on a few points: Z, the smoothed Z, and W."""
    x = unit(np.sign(features) * abs(features.astype(float)) ** 0.75)
    z = unit(x - x.mean(0))
    w = without_hubs(weights(z, k, 6))
    means = w @ z / w.sum(1, keepdims=True)
    scatter = sum((z - mean).T * row @ (z - mean) for row, mean in zip(w, means, strict=True))
    values, vectors = np.linalg.eigh(scatter / (np.trace(scatter) + w.sum() / 100))
    z = unit(z @ vectors / np.sqrt(1 + len(z) / 2 * values))
    w, smoothed = without_hubs(weights(z, k, 6)), z
    for _ in range(12):
        smoothed = 0.1 * z + 0.9 * w @ smoothed / w.sum(1, keepdims=True)
    return z, unit(smoothed - smoothed.mean(0)), w


def potential(w, sources):
    g = np.zeros_like(sources)
    for _ in range(20):
        g = (w @ g + sources) / w.sum(1, keepdims=True)
    return g


def refined(z, w, classes):
    """Its settling, on queries that follow one example a class."""
    examples, degree = np.eye(len(z), classes), w.sum(1, keepdims=True)
    a = np.vstack([0.2 * np.eye(classes), 0.8 * softmax(10 * z[classes:] @ z[:classes].T, 0)])
    g = potential(w, a - a.mean(1, keepdims=True))
    logits = g = g / np.sqrt((g[classes:] ** 2).mean())
    for _ in range(6):
        p = np.vstack([np.eye(classes), softmax(logits[classes:], 1)])
        but_one = (p * (np.arange(len(z)) != i)[:, None] for i in range(len(z)))
        cosines = [unit((v + 2 * examples).T @ z) @ row for v, row in zip(but_one, z, strict=True)]
        logits = 0.3 * g + 8 * np.array(cosines) + 2.5 * w @ p / degree
    return logits
