"""Random CVXPY models over every cone, with shared variables and couplings, against Clarabel on the pooled model."""

import argparse
import statistics
import sys
import warnings

import numpy as np
from common import heading, row
from support.conic_models import random_model

import randproj_mpi as rp

TOL, PRICE_TOL, LEAST_SHARE = 1e-6, 1e-3, 0.95


def run(seeds: range, users: int) -> bool:
    rounds, errors, price_errors = [], [], []
    for seed in seeds:
        model = random_model(seed, users)
        result = rp.solve(model.users, tol=TOL)
        if result.status == "converged":
            theirs, ours = (np.concatenate([of[name] for name in model.prices]) for of in (model.prices, result.prices))
            rounds.append(result.iterations)
            errors.append(abs(result.objective / model.optimum - 1))
            price_errors.append(abs(ours - theirs).max() / abs(theirs).max())
    figures = f"{statistics.median(rounds):,.0f}", f"{max(rounds):,}", f"{max(errors):.0e}", f"{max(price_errors):.0e}"
    row(users, len(seeds), len(rounds), *figures)
    return len(rounds) >= LEAST_SHARE * len(seeds) and max(errors) <= 3 * TOL and max(price_errors) <= PRICE_TOL


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=60, help="for each number of users")
    warnings.filterwarnings("ignore", module="cvxpy")
    heading("users", "models", "converged", "median rounds", "most rounds", "worst error", "worst price")
    results = [run(range(parser.parse_args().models), users) for users in (1, 4, 16)]
    sys.exit(0 if all(results) else "a target was missed")
