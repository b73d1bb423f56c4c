"""Runs of the paper's methods whose bits release 1.0 fixed. tests/data/released-bits.json has its digests."""

import hashlib

import numpy as np

import randproj_mpi as rp


def mixed(i):
    # Whole numbers over a power of two, and no operator that calls LAPACK or exp, so any machine has the same bits.
    A = (np.arange(24).reshape(6, 4) * (7 + i) % 17 - 8) / 8
    terms = [rp.HuberLoss(A, A[:, 0]), rp.L2Norm(0.5, A[0]), rp.TotalVariation(0.25), rp.SquaredDistance(A[1])]
    return rp.User(terms[: 1 + i % 4], [rp.Halfspaces(A, 0.5), rp.Box(-1, 1), rp.L1Ball(2), rp.Simplex()][i % 3 :])


RUNS = {
    f"{method}, {name}": (user, {"method": method, **options})
    for method in ("proximal", "subgradient")
    for name, (user, options) in {
        "the paper's run": (rp.paper_user, {"network": rp.ring_of_cliques(48)}),
        "failing links": (rp.paper_user, {"users": 7, "link_failure": 0.3, "sampling": "shuffled", "seed": 5}),
        "a tolerance": (rp.paper_user, {"users": 5, "tol": 1e-9, "iterations": 300}),
        "mixed operators": (mixed, {"users": 6, "network": "directed-ring", "iterations": 200}),
    }.items()
}


def digest(name):
    user, options = RUNS[name]
    result = rp.solve(user, **options)
    return hashlib.sha256(result.estimates.tobytes() + result.x.tobytes() + result.history["F"].tobytes()).hexdigest()
