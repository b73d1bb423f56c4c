"""The newton method beside scikit-learn and glum, on one thread with the data in memory; and on 2 ranks beside 1.

All get the same arrays. Each solver, ours too, runs at the loosest tolerance that brings it within 1e-8 of the optimum.
"""

import argparse
import json
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from common import execute, figure, heading, row, spread
from threadpoolctl import threadpool_limits

import randproj_mpi as rp

REPEATS, ACCURACY = 5, 1e-8
TOLERANCES = [10.0**-digits for digits in range(2, 11)]
LASSO_ALPHA, POISSON_ALPHA = 0.01, 1e-4
# More of L-BFGS's iterations take longer than any Newton solver, and more sweeps over dense rows than the Gram matrix.
MOST_LBFGS_ITERATIONS, MOST_DENSE_SWEEPS = 100, 20
SITES, SITE_SHAPE, RANK_REPEATS = 4, (200_000, 100), 3

Solver = Callable[[float], tuple[Any, float]]  # from a tolerance to coefficients and an intercept


class Case(NamedTuple):
    model: str
    data: str
    X: Any
    y: Any
    alpha: float  # of the penalty, beside the mean loss

    def objective(self, coef: Any, intercept: float) -> float:
        t, y = self.X @ coef + intercept, self.y
        if self.model == "lasso":
            return np.mean((y - t) ** 2) / 2 + self.alpha * abs(coef).sum()
        if self.model == "logistic":
            losses = np.logaddexp(0, t) - y * t
        else:
            losses = np.exp(t) - y - y * (t - np.log(np.maximum(y, 1)))
        return losses.mean() + self.alpha * coef @ coef / 2

    def fit(self, tol: float | None = None) -> Any:
        options = {"lasso": {"alpha": self.alpha}, "poisson": {"alpha": self.alpha, "penalty": "l2"}}
        return rp.fit(self.model, self.X, self.y, tol=tol, **options.get(self.model, {}))

    def ours(self, tol: float) -> tuple[Any, float]:
        result = self.fit(tol)
        return result.coef, result.intercept

    def peers(self) -> dict[str, Solver]:
        """Those that are never very slow come first, so that the others can be cut short."""
        from glum import GeneralizedLinearRegressor
        from sklearn import linear_model

        def solver(kind: Any, tolerance: str, **options: Any) -> Solver:
            def solve(tol: float) -> tuple[Any, float]:
                fitted = kind(**options, **{tolerance: tol}).fit(self.X, self.y)
                return np.ravel(fitted.coef_), np.ravel(fitted.intercept_)[0]

            return solve

        glum = partial(solver, GeneralizedLinearRegressor, "gradient_tol", alpha=self.alpha)
        if self.model == "lasso":
            lasso, found = partial(solver, linear_model.Lasso, "tol", alpha=self.alpha), {}
            if not scipy.sparse.issparse(self.X):
                found["scikit-learn, Gram"] = lasso(precompute=True)
            sweeps = 1000 if scipy.sparse.issparse(self.X) else MOST_DENSE_SWEEPS
            found["scikit-learn, coordinate descent"] = lasso(max_iter=sweeps)
            # glum would form the whole Hessian of wide data.
            return found | ({"glum, IRLS": glum(l1_ratio=1)} if self.X.shape[0] > self.X.shape[1] else {})
        if self.model == "logistic":
            family, kind = "binomial", linear_model.LogisticRegression
        else:
            family, kind = "poisson", partial(linear_model.PoissonRegressor, alpha=self.alpha)
        return {
            "scikit-learn, Newton-Cholesky": solver(kind, "tol", solver="newton-cholesky"),
            "scikit-learn, L-BFGS": solver(kind, "tol", solver="lbfgs", max_iter=MOST_LBFGS_ITERATIONS),
            "glum, IRLS": glum(family=family, l1_ratio=0),
        }


def narrow_cases(data: str, X: Any, spreads: Any, labels: Any = None) -> Iterator[Case]:
    rng = np.random.default_rng(1)
    signal = X @ (rng.normal(size=X.shape[1]) / spreads / 4)
    target = signal + rng.logistic(size=len(signal)) if labels is None else labels
    yield Case("logistic", data, X, 1.0 * (target > 0), 1 / len(target))
    yield Case("poisson", data, X, 1.0 * rng.poisson(np.exp(signal / 3)), POISSON_ALPHA)
    yield Case("lasso", data, X, target, LASSO_ALPHA)


def cases(folder: Path) -> Iterator[Case]:
    from sklearn.datasets import load_svmlight_file

    X, labels = load_svmlight_file(folder / "libsvm/a9a")
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)  # as scikit-learn's lasso needs
    yield from narrow_cases("a9a", X, 0.5, labels)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400_000, 60))
    yield from narrow_cases("400,000 x 60, independent", X, 1.0)
    X = (X + rng.normal(size=(400_000, 3)) @ rng.normal(size=(3, 60))) * rng.lognormal(size=60)
    yield from narrow_cases("400,000 x 60, correlated", X, X.std(axis=0))
    X = scipy.sparse.random_array(
        (2000, 20_000), density=0.005, format="csr", rng=rng, data_sampler=rng.standard_normal
    )
    y = X[:, :100] @ rng.normal(size=100) + 0.1 * rng.normal(size=2000)
    strongest = abs((y - y.mean()) @ X).max() / len(y)
    for divisor in (20, 100):
        yield Case("lasso", f"2,000 x 20,000 sparse, alpha_max / {divisor}", X, y, strongest / divisor)


def timed(call: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    began = time.process_time()
    found = call(*arguments)
    return time.process_time() - began, found


def loosest(case: Case, solve: Solver, optimum: float, patience: float = np.inf) -> tuple[float, float]:
    """The seconds at the first tolerance that is accurate enough, and that; or infinity, once a run is too slow."""
    for tol in TOLERANCES:
        seconds, found = timed(solve, tol)
        error = case.objective(*found) / optimum - 1
        assert error > -ACCURACY / 100, "our optimum is none"
        if error <= ACCURACY:
            return min(seconds, timed(solve, tol)[0]) if seconds < patience else seconds, tol
        if seconds > patience:
            break
    return np.inf, np.nan


def race(case: Case) -> None:
    tracemalloc.start()
    result, extra = case.fit(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "converged"
    optimum, peers, best = case.objective(result.coef, result.intercept), case.peers(), (np.inf, np.nan, "")
    for name, solve in peers.items():
        best = min(best, (*loosest(case, solve, optimum, 1.5 * best[0]), name))
    (their_seconds, their_tol, name), (seconds, tol) = best, loosest(case, case.ours, optimum)
    assert seconds < np.inf and their_seconds < np.inf, "one side was never accurate"
    runs = [(timed(case.fit, tol)[0], timed(peers[name], their_tol)[0], timed(case.fit)[0]) for _ in range(REPEATS)]
    ours, theirs, by_default = np.transpose(runs)
    row(
        f"{case.model}, {case.data}",
        f"{spread(list(ours))}, tol {tol:.0e}",
        f"{spread(list(theirs))}, {name}, tol {their_tol:.0e}",
        spread(list(theirs / ours)),
        spread(list(theirs / by_default)),
        result.iterations,
        np.count_nonzero(result.coef),
        figure(extra / 1e6),
    )


def fit_sites() -> None:
    """On each rank of a job: make its sites' rows, and time the second of two fits by the wall clock."""
    from mpi4py import MPI

    world, coef, sites = MPI.COMM_WORLD, np.random.default_rng(SITES).normal(size=SITE_SHAPE[1]) / 5, {}
    for user in range(SITES * world.rank // world.size, SITES * (world.rank + 1) // world.size):
        rng = np.random.default_rng(user)
        X = rng.normal(size=SITE_SHAPE)
        sites[user] = X, X @ coef + rng.logistic(size=len(X)) > 0
    for _ in range(2):
        world.Barrier()
        began = time.perf_counter()
        result = rp.fit("logistic", sites.__getitem__, users=SITES, comm=world)
    if world.rank == 0:
        found = {"status": result.status, "rounds": result.iterations, "coef": result.coef.tolist()}
        print(json.dumps({"seconds": time.perf_counter() - began, "found": found}))


def race_ranks() -> None:
    command = [sys.executable, __file__, "--as-rank"]
    pairs = [[execute(command, ranks, timeout=120).result for ranks in (2, 1)] for _ in range(RANK_REPEATS)]
    assert all(two["found"] == one["found"] and one["found"]["status"] == "converged" for two, one in pairs)
    on_two, on_one = ([run["seconds"] for run in side] for side in zip(*pairs, strict=True))
    heading("fit", "seconds on 1 rank", "on 2 ranks", "times as fast", "rounds")
    row(
        f"logistic, {SITES} sites of {SITE_SHAPE[0]:,} x {SITE_SHAPE[1]}",
        spread(on_one),
        spread(on_two),
        spread([one / two for one, two in zip(on_one, on_two, strict=True)]),
        pairs[0][0]["found"]["rounds"],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("--data", type=Path, help="a folder with libsvm/a9a")
    task.add_argument("--as-rank", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--only", default="", help="the rows whose first cell has this text, or `ranks`")
    arguments = parser.parse_args()
    if arguments.as_rank:
        return fit_sites()
    warnings.simplefilter("ignore")
    ratios = "times as fast", "the same, at our default tol 1e-10"
    heading(
        "fit", "our seconds", "the best peer's", *ratios, "rounds at 1e-10", "coefficients in use", "MB beyond the data"
    )
    with threadpool_limits(1):
        for case in cases(arguments.data):
            if arguments.only in f"{case.model}, {case.data}":
                race(case)
    if arguments.only in "ranks":
        race_ranks()


if __name__ == "__main__":
    main()
