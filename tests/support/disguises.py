"""A small, well-scaled problem with CVXPY's optimum, and the same problem in awkward units.

With x = scales * y + shifts, the disguised problem in x has `size` times the optimum of the plain one in y.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import randproj_mpi as rp
from support import catalogue

EPSILON = np.finfo(float).eps
TERMS = ["l1", "squared-distance", "linear", "quadratic", "absolute", "squared", "huber", "pinball"]
DISGUISES = ["shift", "objective", "row", "coordinate", "bystander"]


@dataclass
class Disguised:
    users: list
    optimum: float  # of the plain problem
    scales: np.ndarray
    shifts: np.ndarray
    size: float
    cost: object  # a function of y
    rows: np.ndarray  # with rows @ y <= bounds
    bounds: np.ndarray
    spacing: float  # of the numbers in the data, in the units of y

    def plain(self, x):
        return ((x - self.shifts) / self.scales)[: self.rows.shape[1]]


def _term(kind, rng, d, exact):
    """Its data and its CVXPY form. If `exact` is a point, the term is 0 there."""
    center = rng.normal(size=d) if exact is None else exact
    weights, A = rng.uniform(0.2, 1, d), rng.normal(size=(rng.integers(2, 4 * d), d))
    b = A @ center + (rng.normal(size=len(A)) if exact is None else 0)
    written = {
        "l1": lambda y: weights @ cp.abs(y - center),
        "squared-distance": lambda y: weights @ cp.square(y - center) / 2,
        "linear": lambda y: center @ y,
        "quadratic": lambda y: cp.sum_squares(A @ y) / 2 + center @ y,
        "absolute": lambda y: cp.norm1(A @ y - b),
        "squared": lambda y: cp.sum_squares(A @ y - b) / 2,
        "huber": lambda y: cp.sum(cp.huber(A @ y - b, 1)) / 2,
        "pinball": lambda y: cp.sum(cp.maximum(0.3 * (b - A @ y), -0.7 * (b - A @ y))),
    }
    return (kind, center, weights, A, b), written[kind]


def _ours(kind, center, weights, A, b, scales, shifts, size):
    """The terms in x."""
    center, weights = (np.pad(vector, (0, len(scales) - len(vector))) for vector in (center, weights))
    A = np.pad(A, ((0, 0), (0, len(scales) - A.shape[1]))) / scales
    moved, at = b + A @ shifts, scales * center + shifts
    if kind in ("linear", "quadratic"):
        c = size * center / scales
        linear = [rp.Linear(c)]
        if kind == "linear":
            return linear
        return [*linear, rp.SquaredLoss(A, A @ shifts, size) if shifts.any() else rp.Quadratic(size * A.T @ A)]
    return {
        "l1": lambda: [rp.L1(size * weights / scales, at)],
        "squared-distance": lambda: [rp.SquaredDistance(at, size * weights / scales**2)],
        "absolute": lambda: [rp.AbsoluteLoss(A, moved, size)],
        "squared": lambda: [rp.SquaredLoss(A, moved, size)],
        "huber": lambda: [rp.HuberLoss(A, moved, 1, size)],
        "pinball": lambda: [rp.PinballLoss(A, moved, 0.3, size)],
    }[kind]()


def disguised(seed, disguises, zero_optimum=False):
    rng = np.random.default_rng(seed)
    d, users = int(rng.integers(2, 7)), int(rng.choice([1, 2, 4]))
    inside, y = rng.normal(size=d) * (rng.random(d) < 0.7), cp.Variable(d)
    kinds = [kind for kind in TERMS if not (zero_optimum and kind in ("linear", "quadratic"))]
    chosen = rng.choice(kinds, rng.integers(1, 3))
    terms = [[_term(kind, rng, d, inside if zero_optimum else None) for kind in chosen] for _ in range(users)]
    rows = [rng.normal(size=(rng.integers(1, 5), d)) for _ in range(users)]
    rows = [A * (rng.random(A.shape) < 0.7) + np.eye(len(A), d) for A in rows]
    bounds = [A @ inside + rng.uniform(0.05, 1, len(A)) for A in rows]
    # Without a box, only the linear term could fall for ever.
    boxed = rng.random() < 0.5 or bool({"linear", "quadratic"} & set(chosen))
    lower, upper = np.where(inside >= 0, 0, inside - 1), inside + rng.uniform(0.5, 3, d)
    all_rows = np.vstack([*rows, *([np.eye(d), -np.eye(d)] if boxed else [])])
    all_bounds = np.concatenate([*bounds, *([upper, -lower] if boxed else [])])
    total = sum(written(y) for own in terms for _, written in own)
    optimum = 0.0 if zero_optimum else catalogue.minimum(total, [all_rows @ y <= all_bounds], tol=1e-11)

    def power():
        return 10 ** rng.choice([-8, 8, rng.uniform(-8, 8)])

    n = d + ("bystander" in disguises)
    scales, shifts, size = np.ones(n), np.zeros(n), power() if "objective" in disguises else 1.0
    if "coordinate" in disguises:
        for j in rng.integers(d, size=2):
            scales[j] = power()
    if "shift" in disguises:
        shifts[:d] = scales[:d] * 10 ** rng.choice([12, rng.uniform(2, 12)]) * rng.choice([-1, 0, 1, 1], d)
    # A constant cancels what the shift adds to the linear terms. Ours cannot be negative, so the shift goes downhill.
    slope = sum((data[1] for own in terms for data, _ in own if data[0] in ("linear", "quadratic")), np.zeros(d))
    shifts *= -1 if slope @ (shifts / scales)[:d] > 0 else 1
    constant = rp.AbsoluteLoss(np.zeros(n), size * slope @ (shifts / scales)[:d])
    large = 10 ** rng.uniform(4, 12)

    everyone = []
    for i in range(users):
        ours = [part for data, _ in terms[i] for part in _ours(*data, scales, shifts, size)]
        A, factors = np.pad(rows[i], ((0, 0), (0, n - d))) / scales, np.ones(len(rows[i]))
        factors[0] = power() if "row" in disguises else 1
        families = [rp.Halfspaces(factors[:, None] * A, factors * (bounds[i] + A @ shifts))]
        if i == 0 and boxed:
            sides = (np.append(side, [far] * (n - d)) for side, far in ((lower, -np.inf), (upper, np.inf)))
            families.append(rp.Box(*(scales * side + shifts for side in sides)))
        if i == 0 and slope.any() and shifts.any():
            ours.append(constant)
        if i == users - 1 and n > d:
            last = np.eye(n)[-1]
            if rng.random() < 0.5:
                families.append(rp.Box(np.where(last, large, -np.inf)))
            else:
                ours.append(rp.SquaredDistance(large * last, size * last))
        everyone.append(rp.User(ours, families))

    def cost(point):
        y.value = point
        return total.value

    spacing = EPSILON * max(1, abs(shifts / scales).max()) + (n - d) * (EPSILON * large) ** 2
    return Disguised(everyone, optimum, scales, shifts, size, cost, all_rows, all_bounds, spacing)
