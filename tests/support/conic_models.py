"""Random CVXPY models with shared variables and couplings, beside Clarabel's answer to the pooled model."""

from itertools import pairwise
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import randproj_mpi as rp

D = 6  # each user's variables: three of its own, a border with each neighbour, and one that all share


def _affine(rng, x, rows=4):
    return rng.normal(size=(rows, D)) @ x / 2 + rng.normal(size=rows)


def _positive(rng, x, rows=3):
    """Above 0 at the origin, and somewhere below it in the box that holds x."""
    return rng.normal(size=(rows, D)) @ x / 3 + rng.uniform(0.5, 2, rows)


def _matrix(rng, x, rows=3, columns=3):
    return cp.reshape(_affine(rng, x, rows * columns), (rows, columns), order="F")


def _symmetric(rng, x):
    M = _matrix(rng, x)
    return (M + M.T) / 2


def _definite(rng, x):
    M = cp.reshape(rng.normal(size=(9, D)) @ x / 4, (3, 3), order="F")
    return M + M.T + np.diag(rng.uniform(1, 3, 3))


# Convex, and finite near the origin. By the cones that they need:
ATOMS = {
    "linear": lambda rng, x: cp.sum(_affine(rng, x)),
    "norm1": lambda rng, x: cp.norm1(_affine(rng, x)),
    "norm_inf": lambda rng, x: cp.norm_inf(_affine(rng, x)),
    "pos": lambda rng, x: cp.sum(cp.pos(_affine(rng, x))),
    "sum_largest": lambda rng, x: cp.sum_largest(_affine(rng, x), 2),
    "tv": lambda rng, x: cp.tv(x - rng.normal(size=D)),
    "sum_squares": lambda rng, x: cp.sum_squares(_affine(rng, x)),
    "quad_form": lambda rng, x: cp.quad_form(x - rng.normal(size=D), np.eye(D) + 0.3),
    "huber": lambda rng, x: cp.sum(cp.huber(_affine(rng, x))),
    "norm2": lambda rng, x: cp.norm(_affine(rng, x)),
    "quad_over_lin": lambda rng, x: cp.quad_over_lin(_affine(rng, x), _positive(rng, x, 1)[0]),
    "inv_pos": lambda rng, x: cp.sum(cp.inv_pos(_positive(rng, x))),
    "sqrt": lambda rng, x: -cp.sum(cp.sqrt(_positive(rng, x))),
    "geo_mean": lambda rng, x: -cp.geo_mean(_positive(rng, x)),
    "pnorm": lambda rng, x: cp.pnorm(_affine(rng, x), 3),
    "power": lambda rng, x: cp.sum(cp.power(_positive(rng, x), 1.5)),
    "exp": lambda rng, x: cp.sum(cp.exp(_affine(rng, x))),
    "log": lambda rng, x: -cp.sum(cp.log(_positive(rng, x))),
    "entr": lambda rng, x: -cp.sum(cp.entr(_positive(rng, x))),
    "kl_div": lambda rng, x: cp.sum(cp.kl_div(_positive(rng, x), _positive(rng, x))),
    "logistic": lambda rng, x: cp.sum(cp.logistic(_affine(rng, x))),
    "log_sum_exp": lambda rng, x: cp.log_sum_exp(_affine(rng, x)),
    "lambda_max": lambda rng, x: cp.lambda_max(_symmetric(rng, x)),
    "sigma_max": lambda rng, x: cp.sigma_max(_matrix(rng, x, 2, 3)),
    "normNuc": lambda rng, x: cp.normNuc(_matrix(rng, x, 3, 2)),
    "log_det": lambda rng, x: -cp.log_det(_definite(rng, x)),
    "matrix_frac": lambda rng, x: cp.matrix_frac(_affine(rng, x, 3), _definite(rng, x)),
}
# The origin is strictly inside each.
SETS = {
    "rows": lambda rng, x: _positive(rng, x) >= 0,
    "equation": lambda rng, x: rng.normal(size=3) @ x[:3] == 0,
    "ball": lambda rng, x: cp.norm(x) <= rng.uniform(1, 3),
    "exponential": lambda rng, x: cp.ExpCone(x[:2] - 2, _positive(rng, x, 2), _positive(rng, x, 2)),
    "power": lambda rng, x: cp.PowCone3D(_positive(rng, x, 2), _positive(rng, x, 2), x[:2], rng.uniform(0.1, 0.9, 2)),
    "power of many": lambda rng, x: cp.PowConeND(_positive(rng, x), x[0], rng.dirichlet([3, 3, 3])),
    "semidefinite": lambda rng, x: _definite(rng, x) >> 0,
}


class Model(NamedTuple):
    users: list
    problems: list
    vectors: list
    optimum: float
    prices: dict


def random_model(seed, count):
    """Each atom and set leads in turn. Units of cost and of the resource vary by powers of ten."""
    rng = np.random.default_rng([seed, count])
    atoms, sets = list(ATOMS), list(SETS)
    atoms = [atoms[seed % len(atoms)], *rng.choice(atoms, 2)]
    sets = [sets[seed % len(sets)], rng.choice(sets)]
    size, unit = 10 ** rng.uniform(-2, 3), 10 ** rng.uniform(-1, 2)
    users, problems, vectors, sums = [], [], [], {"resource": 0, "balance": 0}
    for i in range(count):
        x = cp.Variable(D)
        terms = [ATOMS[name](rng, x) for name in (atoms if i == 0 else rng.choice(atoms, 2))]
        cost = size * (sum(terms) + rng.normal(size=D) @ x)
        constraints = [cp.abs(x) <= 3, SETS[sets[i % 2]](rng, x)]
        problems.append(cp.Problem(cp.Maximize(-cost) if i % 3 == 1 else cp.Minimize(cost), constraints))
        use, net = unit * (rng.uniform(0, 1, (2, D)) @ x - 0.1), unit * rng.normal(size=D) @ x
        shared = {f"border {i}": x[3], f"border {i + 1}": x[4], "all": x[5]}
        users.append(rp.from_cvxpy(problems[-1], shared, {"resource": use <= 0, "balance": net == 0}))
        sums["resource"], sums["balance"] = sums["resource"] + use, sums["balance"] + net
        vectors.append(x)
    totals = {"resource": sums["resource"] <= 0, "balance": sums["balance"] == 0}
    ties = [tie for a, b in pairwise(vectors) for tie in (a[4] == b[3], a[5] == b[5])]
    cost = sum(own.objective.expr * (-1 if isinstance(own.objective, cp.Maximize) else 1) for own in problems)
    pooled = cp.Problem(
        cp.Minimize(cost / size), [*(c for own in problems for c in own.constraints), *ties, *totals.values()]
    )
    optimum = size * pooled.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    prices = {name: size * np.ravel(total.dual_value) for name, total in totals.items()}
    return Model(users, problems, vectors, optimum, prices)
