"""A random instance of every built-in operator, each with the same thing written for CVXPY.

The CVXPY side is always at unit scale. Ours is in units where x is `length` times as large, and the
objective `size` times as large.
"""

import cvxpy as cp
import numpy as np
import scipy.sparse

import randproj_mpi as rp
from randproj_mpi.constraints.cones import SecondOrderCones
from randproj_mpi.constraints.semidefinite import SemidefiniteCones
from randproj_mpi.constraints.three_dimensional import ExponentialCones, PowerCones

FINITE_OBJECTIVES = [
    "l1", "l2-norm", "squared-distance", "linear", "quadratic", "total-variation",
    "hinge", "pinball", "absolute", "squared", "huber", "logistic",
]  # fmt: skip
OBJECTIVES = [*FINITE_OBJECTIVES, "log-utility"]
SETS = [
    "balls", "halfspaces", "hyperplanes", "slabs", "box", "affine-subspace", "simplex", "l1-ball",
    "second-order-cone",
]  # fmt: skip
CONES = ["second-order", "rotated", "exponential", "power", "semidefinite"]


def _rows(rng, count, d, degenerate):
    """A dense matrix, and the same as we are given it: dense or CSR."""
    A = rng.normal(size=(count, d))
    sparse = rng.random() < 0.5
    if sparse:
        A *= rng.random(A.shape) < 0.5
    if degenerate:
        A[0] = 0
    return A, scipy.sparse.csr_array(A) if sparse else A


def objective(kind, rng, d, length=1.0, size=1.0, degenerate=False, most_rows=40):
    """Ours, and a function from a CVXPY variable to its expression."""
    center, weights, weight = rng.normal(size=d), rng.uniform(0.1, 1, d), rng.uniform(0.2, 2)
    if degenerate:
        weights[0] = 0
    if kind == "l1":
        return rp.L1(weights * size / length, center * length), lambda x: weights @ cp.abs(x - center)
    if kind == "l2-norm":
        return rp.L2Norm(weight * size / length, center * length), lambda x: weight * cp.norm(x - center)
    if kind == "squared-distance":
        ours = rp.SquaredDistance(center * length, weights * size / length**2)
        return ours, lambda x: weights @ cp.square(x - center) / 2
    if kind == "linear":
        return rp.Linear(center * size / length), lambda x: center @ x
    if kind == "quadratic":
        root = rng.normal(size=(rng.integers(1, d + 2), d)) / np.sqrt(d)
        ours = rp.Quadratic(root.T @ root * size / length**2, center * size / length)
        return ours, lambda x: cp.sum_squares(root @ x) / 2 + center @ x
    if kind == "log-utility":
        # In other units it also differs by a constant. A coordinate with no weight may have either sign.
        (used,) = weights.nonzero()
        return rp.LogUtility(weights * size), lambda x: -weights[used] @ cp.log(x[used]) if len(used) else 0 * x[0]
    if kind == "total-variation":
        return rp.TotalVariation(weight * size / length), lambda x: weight * cp.norm1(cp.diff(x) if d > 1 else 0 * x)

    count = rng.integers(1, most_rows + 1)
    A, given = _rows(rng, count, d, degenerate)
    b, w = A @ center + rng.normal(size=count), rng.uniform(0.1, 1, count)
    if degenerate:
        w[-1] = 0
    labels, q, given = np.where(b > 0, 1, -1), rng.uniform(0.1, 0.9), given / length
    ours, losses = {
        "hinge": (rp.HingeLoss(given, labels, w * size), lambda t: cp.pos(1 - cp.multiply(labels, t))),
        "logistic": (
            rp.LogisticLoss(given, labels, w * size),
            lambda t: cp.logistic(-cp.multiply(labels, t)),
        ),
        "pinball": (
            rp.PinballLoss(given, b, q, w * size),
            lambda t: cp.maximum(q * (b - t), (q - 1) * (b - t)),
        ),
        "absolute": (rp.AbsoluteLoss(given, b, w * size), lambda t: cp.abs(t - b)),
        "squared": (rp.SquaredLoss(given, b, w * size), lambda t: cp.square(t - b) / 2),
        "huber": (rp.HuberLoss(given, b, weight, w * size), lambda t: cp.huber(t - b, weight) / 2),
    }[kind]
    return ours, lambda x: w @ losses(A @ x)


def sets(kind, rng, inside, length=1.0, degenerate=False, most=30):
    """A family whose sets all hold the positive point `inside`, and a function to each set's constraints."""
    d, count = len(inside), rng.integers(1, most + 1)
    room = rng.uniform(0.05, 1, count) * (not degenerate)
    if kind == "balls":
        centers = inside + rng.normal(size=(count, d)) * (not degenerate)
        radii = np.linalg.norm(centers - inside, axis=1) + room
        ours = rp.Balls(centers * length, radii * length)
        return ours, lambda x: [[cp.norm(x - center) <= radius] for center, radius in zip(centers, radii, strict=True)]
    if kind == "box":
        lower, upper = inside - rng.uniform(0.05, 1, d), inside + rng.uniform(0.05, 1, d)
        if degenerate:
            lower[0] = upper[0] = inside[0]
        return rp.Box(lower * length, upper * length), lambda x: [[lower <= x, x <= upper]]
    if kind == "simplex":
        return rp.Simplex(inside.sum() * length), lambda x: [[x >= 0, cp.sum(x) == inside.sum()]]
    if kind == "l1-ball":
        center = inside + rng.normal(size=d) * (not degenerate) / 2
        radius = abs(center - inside).sum() + room[0]
        return rp.L1Ball(radius * length, center * length), lambda x: [[cp.norm1(x - center) <= radius]]
    if kind == "second-order-cone":
        slope, apex = rng.uniform(0.5, 2), inside + rng.normal(size=d)
        apex[-1] = inside[-1] - np.linalg.norm((inside - apex)[:-1]) / slope - room[0]
        others = np.arange(d) < d - 1
        ours = rp.SecondOrderCone(slope, apex * length)
        return ours, lambda x: [[cp.norm(cp.multiply(others, x - apex)) <= slope * (x - apex)[-1]]]

    count = min(count, 2) if kind in ("hyperplanes", "affine-subspace") else count
    A, given = _rows(rng, count, d, degenerate)
    b = A @ inside
    if kind == "affine-subspace":
        return rp.AffineSubspace(given, b * length), lambda x: [[A @ x == b]]
    if kind == "hyperplanes":
        return rp.Hyperplanes(given, b * length), lambda x: [[A[r] @ x == b[r]] for r in range(count)]
    upper, lower = b + room, b - 2 * room[::-1]
    if kind == "halfspaces":
        return rp.Halfspaces(given, upper * length), lambda x: [[A[r] @ x <= upper[r]] for r in range(count)]
    ours = rp.Slabs(given, lower * length, upper * length)
    return ours, lambda x: [[lower[r] <= A[r] @ x, A[r] @ x <= upper[r]] for r in range(count)]


def _unpacking(length):
    """The matrix that takes a packed triangle to the flat symmetric matrix, and that one's order."""
    order = int(np.sqrt(2 * length))
    (rows, columns), T = np.triu_indices(order), np.zeros((order, order, length))
    T[rows, columns, range(length)] = T[columns, rows, range(length)] = np.where(rows == columns, 1, np.sqrt(0.5))
    return T.reshape(-1, length), order


def cones(kind, rng):
    """A family, its dimension, a function to its constraints, and one to how far two vectors are outside.

    That takes a cone's number, a vector for it and one for its polar, and how far each entry may be moved inwards.
    """
    orders, powers = rng.integers(1, 6, 3), rng.uniform(0.02, 0.98, 3)
    lengths = {"second-order": orders + 1, "rotated": orders + 2, "semidefinite": orders * (orders + 1) // 2}.get(
        kind, [3, 3, 3]
    )
    edges = np.cumsum([rng.integers(3), *lengths])

    def constraint(index, v):
        if kind == "semidefinite":
            T, order = _unpacking(v.size)
            return cp.reshape(T @ v, (order, order), order="F") >> 0
        if kind == "second-order":
            return cp.norm(v[1:]) <= v[0]
        if kind == "rotated":
            return cp.quad_over_lin(v[2:], v[0]) <= 2 * v[1]
        return cp.ExpCone(v[0], v[1], v[2]) if kind == "exponential" else cp.PowCone3D(v[0], v[1], v[2], powers[index])

    def excess(index, v, slack):
        if kind == "semidefinite":
            T, order = _unpacking(len(v))
            return -np.linalg.eigvalsh((T @ v).reshape(order, order))[0] - slack
        if kind == "second-order":
            return np.linalg.norm(v[1:]) - v[0] - slack
        if kind == "rotated":
            return np.linalg.norm(v[2:]) - slack - np.sqrt(2 * (v[0] + slack)) * np.sqrt(v[1] + slack)
        if kind == "exponential":
            return v[0] - 40 * slack - (v[1] + slack) * np.log((v[2] + slack) / (v[1] + slack))
        return abs(v[2]) - slack - (v[0] + slack) ** powers[index] * (v[1] + slack) ** (1 - powers[index])

    def excesses(index, inside, normal, slack):
        # Each dual cone is a linear image of its cone.
        dual = -normal
        if kind == "exponential":
            dual = np.array([-dual[1], -dual[0], np.e * dual[2]])
        elif kind == "power":
            dual = dual / [powers[index], 1 - powers[index], 1]
        return [np.nan_to_num(excess(index, v, slack), nan=1) for v in (inside, dual)]

    family = {
        "exponential": lambda: ExponentialCones(edges),
        "power": lambda: PowerCones(edges, powers),
        "semidefinite": lambda: SemidefiniteCones(edges),
    }.get(kind, lambda: SecondOrderCones(edges, [kind == "rotated"] * 3))()
    return family, edges[-1] + 1, lambda x: [constraint(k, x[edges[k] : edges[k + 1]]) for k in range(3)], excesses


def minimum(expression, constraints=(), tol=1e-8):
    problem = cp.Problem(cp.Minimize(expression), list(constraints))
    problem.solve(cp.CLARABEL, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)
    assert problem.status.startswith("optimal")
    return problem.value


def random_problem(seed, users):
    """A bounded, feasible mix of operators at a random scale: the users, the dimension and the optimal value."""
    rng = np.random.default_rng([seed, users])
    d, length, size = int(rng.integers(4, 31)), 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-3, 3)
    inside, x = rng.uniform(0.1, 1, d), cp.Variable(d)
    # Each kind leads in turn, so that a dozen successive seeds use them all.
    objective_kinds = [
        FINITE_OBJECTIVES[seed % len(FINITE_OBJECTIVES)],
        *rng.choice(FINITE_OBJECTIVES, rng.integers(0, 4)),
    ]
    set_kinds = [SETS[seed % len(SETS)], *rng.choice(SETS, rng.integers(0, 3))]
    everyone, total, constraints, equations = [], 0, [], 0
    for user in range(users):
        kinds = objective_kinds if user == 0 else list(rng.choice(objective_kinds, rng.integers(0, 3)))
        shapes = set_kinds if user == 0 else list(rng.choice(set_kinds, rng.integers(0, 3)))
        if user == 0 and not {"balls", "box", "simplex", "l1-ball"} & set(shapes):
            shapes = [*shapes, "box"]
        terms, families = [], []
        for kind in kinds:
            ours, theirs = objective(kind, rng, d, length, size)
            terms.append(ours)
            total += theirs(x)
        for kind in shapes:
            equations += 2 * (kind in ("hyperplanes", "affine-subspace"))
            if kind not in ("hyperplanes", "affine-subspace") or equations <= max(2, d // 2):
                ours, theirs = sets(kind, rng, inside, length)
                families.append(ours)
                constraints += [part for one_set in theirs(x) for part in one_set]
        everyone.append(rp.User(terms, families))
    return everyone, d, size * minimum(total, constraints)
