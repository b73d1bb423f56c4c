"""Random problems whose users have variables of their own, beside the pooled CVXPY model."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

import randproj_mpi as rp
from support import catalogue


class Parties(NamedTuple):
    users: list
    optimum: float
    values: dict  # of each name
    prices: dict


def parties(seed, count):
    """Each user has three private variables, a border with the next, and one variable that all share.

    All use one resource, and the first and the last meet a demand between them. The optimum is unique.
    """
    rng, users, pooled = np.random.default_rng(seed), [], {}
    cost, sets, sums = 0, [], {"resource": 0, "demand": 0}
    for i in range(count):
        names = [f"own {i} {j}" for j in range(3)] + [f"border {i}", f"border {i + 1}", "all"]
        names = [names[j] for j in rng.permutation(6)]
        x = cp.hstack([pooled.setdefault(name, cp.Variable()) for name in names])
        center, A, usage = rng.normal(1, 2, 6), rng.normal(size=(3, 6)), rng.uniform(0, 1, (2, 6))
        terms, families = [rp.SquaredDistance(center)], [rp.Halfspaces(A, 1), rp.Balls(np.zeros(6), 3)]
        cost, sets = cost + cp.sum_squares(x - center) / 2, [*sets, A @ x <= 1, cp.norm(x) <= 3]
        if i % 2:
            terms, cost = [*terms, rp.L1(0.3)], cost + 0.3 * cp.norm1(x)
        couplings = [rp.Coupling("resource", usage, 0.5)]
        sums["resource"] += usage @ x - 0.5
        if i in (0, count - 1):
            couplings.append(rp.Coupling("demand", np.ones(6), 0.2, equal=True))
            sums["demand"] += cp.sum(x) - 0.2
        users.append(rp.User(terms, families, variables=names, couplings=couplings))
    limits = {"resource": sums["resource"] <= 0, "demand": sums["demand"] == 0}
    optimum = catalogue.minimum(cost, [*sets, *limits.values()], tol=1e-10)
    values = {name: float(variable.value) for name, variable in pooled.items()}
    return Parties(users, optimum, values, {name: np.ravel(limit.dual_value) for name, limit in limits.items()})
