"""The primal-dual method with default settings, against CVXPY: random mixed problems, and the paper's."""

import argparse
import statistics
import sys

import numpy as np
from common import heading, row
from support import catalogue, reference

import randproj_mpi as rp

TOL = 1e-4


def random_suite(count: int) -> bool:
    heading("users", "problems", "converged", "median rounds", "most rounds", "worst error", "worst violation")
    converged, right = 0, True
    for users in (1, 4, 48):
        rounds, errors, violations = [], [], []
        for seed in range(count):
            everyone, dimension, optimum = catalogue.random_problem(seed, users)
            result = rp.solve(everyone, dimension=dimension, network="ring-of-cliques")
            if result.status == "converged":
                rounds.append(result.iterations)
                # Where the optimum is zero, CVXPY's own error is all there is to compare with.
                first = abs(result.history["objective"][0])
                errors.append(abs(result.objective - optimum) / max(abs(optimum), 1e-5 * first))
                violations.append(result.max_violation / np.linalg.norm(result.x))
        worst = f"{max(errors):.1e}", f"{max(violations):.1e}"
        row(users, count, len(rounds), f"{statistics.median(rounds):,.0f}", f"{max(rounds):,}", *worst)
        converged, right = converged + len(rounds), right and max(errors) <= 3 * TOL and max(violations) <= TOL
    return right and converged == 3 * count


def papers_problem() -> bool:
    heading("seed", "status at 1e-6", "rounds", "error")
    passed = True
    for seed in range(5):
        network = rp.ring_of_cliques(48)
        result = rp.solve([rp.paper_user(i, seed=seed) for i in range(48)], network=network, tol=1e-6, seed=seed)
        error = abs(result.objective / reference.optimum(reference.paper_data(48, 100, seed)) - 1)
        row(seed, result.status, f"{result.iterations:,}", f"{error:.1e}")
        passed &= result.status == "converged" and result.iterations <= 10_000 and error <= 3e-6
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=60, help="for each number of users")
    sys.exit(0 if all([random_suite(parser.parse_args().problems), papers_problem()]) else "a target was missed")
