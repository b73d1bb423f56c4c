"""Equations (3), (4), (16) and (28) in plain NumPy, sharing no code with the package."""

import cvxpy as cp
import numpy as np

from randproj_mpi.paper import instance


def _splitmix(key, counter):
    z = (key + (counter + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB % 2**64
    return z ^ (z >> 31)


def uniform_draws(seed, user, sets, rounds):
    """The sets that a user draws, from the rule in docs/methods.md."""
    key = 0
    for label in (seed, *b"sets", user):
        key = _splitmix(key, label)
    return [int((_splitmix(key, k) >> 11) / 2**53 * sets) for k in range(rounds)]


def paper_weights():
    """Section 5, for its 48 users."""
    W = np.zeros((48, 48))
    for hub in range(0, 48, 3):
        clique = [hub, hub + 1, hub + 2, (hub + 3) % 48]
        W[np.ix_(clique, clique)] = 1 / 8
        W[hub + 1 : hub + 3, hub + 1 : hub + 3] = 3 / 8
    W[range(0, 48, 3), range(0, 48, 3)] = 2 / 8
    return W


def paper_data(users, dimension, seed=0):
    """a, b, c and r, each with a first axis of users."""
    parts = [instance.data(user, dimension, seed) for user in range(users)]
    return [np.array([part[name] for part in parts]) for name in ("weights", "center", "centers", "radii")]


def project(x, centers, radii):
    lengths = np.linalg.norm(x - centers, axis=1)
    return np.where((lengths > radii)[:, None], centers + (radii / lengths)[:, None] * (x - centers), x)


def iterate(method, data, x, weights_in_round, draws, step=1.0, power=1.0):
    a, b, c, r = data
    users = np.arange(len(x))
    for k, drawn in enumerate(np.transpose(draws)):
        v = weights_in_round(k) @ x
        alpha = step / (k + 1) ** power
        if method == "proximal":
            y = b + np.sign(v - b) * np.maximum(abs(v - b) - alpha * a, 0)
        else:
            y = v - alpha * a * np.sign(v - b)
        x = project(y, c[users, drawn], r[users, drawn])
    return x


def measures(data, x):
    """F_i and D_i."""
    a, b, c, r = data
    projected = x
    for ball in range(r.shape[1]):
        projected = project(projected, c[:, ball], r[:, ball])
    return (a * abs(x - b)).sum(axis=1), np.linalg.norm(x - projected, axis=1)


def optimum(data):
    """By Clarabel, given only the balls that turn out to be violated, a few more each time."""
    a, b, c, r = data
    c, r = c.reshape(-1, c.shape[-1]), r.ravel()
    x, chosen = cp.Variable(a.shape[1]), []
    cost = cp.sum(cp.multiply(a, cp.abs(x[None, :] - b)))
    while True:
        problem = cp.Problem(cp.Minimize(cost), [cp.norm(x - c[ball]) <= r[ball] for ball in chosen])
        problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
        excess = np.linalg.norm(x.value - c, axis=1) - r
        excess[chosen] = 0
        if excess.max() < 1e-8:
            return problem.value
        chosen += [ball for ball in np.argsort(-excess)[:40] if excess[ball] > 0]
