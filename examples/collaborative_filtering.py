"""Collaborative filtering: four sites fill in their members' missing ratings, and no rating leaves its site.

Pooled, this minimises half the squared error on the known ratings plus WEIGHT times the nuclear norm of the table X.
That norm does not split by rows, but it is the least of (tr W + the sum over sites of tr X_i W⁻¹ X_iᵀ) / 2 over
positive definite W. So each site keeps its rows X_i, and all share W, which has a row and a column for each film.
W ends as the square root of XᵀX: it shows how the films' ratings go together, over all members.
"""

import cvxpy as cp
import numpy as np
from showing import picture

import randproj_mpi as rp

SITES, MEMBERS, FILMS, TASTES = 4, 10, 10, 2
WEIGHT = 1.0
GENRES = np.random.default_rng(0).normal(size=(TASTES, FILMS))


def draw_ratings(i: int) -> tuple[np.ndarray, np.ndarray]:
    """A site's ratings, as differences from the average, and which of them it knows."""
    rng = np.random.default_rng([1, i])
    ratings = rng.normal(size=(MEMBERS, TASTES)) @ GENRES + rng.normal(0, 0.1, (MEMBERS, FILMS))
    return ratings, rng.random(ratings.shape) < 0.6


def site(i: int, table: cp.Variable) -> rp.User:
    ratings, known = draw_ratings(i)
    W = cp.Variable((FILMS, FILMS), symmetric=True)
    norm = (cp.trace(W) / SITES + cp.matrix_frac(table.T, W)) / 2
    cost = cp.sum_squares(table[known] - ratings[known]) / 2 + WEIGHT * norm
    return rp.from_cvxpy(cp.Problem(cp.Minimize(cost)), shared={"W": W})


def solve() -> tuple[rp.Result, list[cp.Variable]]:
    """The result, and each site's table, which has a value only on the rank that hosts the site."""
    tables = [cp.Variable((MEMBERS, FILMS)) for _ in range(SITES)]
    return rp.solve(lambda i: site(i, tables[i]), users=SITES, tol=1e-6), tables


def main() -> None:
    result, tables = solve()
    if 0 not in result.local:
        return
    ratings, known = draw_ratings(0)
    hidden, predicted = ratings[~known], tables[0].value[~known]
    error, size = (np.sqrt(np.mean(values**2)) for values in (predicted - hidden, hidden))
    print(result.message)
    print(f"objective {result.objective:.3f}; site 0's RMS error is {error:.2f} on hidden ratings of size {size:.2f}")
    with picture("collaborative_filtering.png", "Site 0's hidden ratings", "true rating", "predicted rating") as axes:
        axes.axline((0, 0), slope=1, color="grey", linewidth=1)
        axes.plot(hidden, predicted, "o")


if __name__ == "__main__":
    main()
