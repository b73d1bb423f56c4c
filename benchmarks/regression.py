"""The newton method beside scikit-learn's solvers: solve time with the data in memory, on one thread; and memory."""

import argparse
import statistics
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import figure, heading, row, spread
from sklearn import datasets, linear_model
from threadpoolctl import threadpool_limits

import randproj_mpi as rp

REPEATS, ACCURACY, ALPHA = 3, 1e-8, 0.01


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    found = call()
    return time.perf_counter() - began, found


def objective(model: str, X: Any, y: Any, w: Any, b: Any) -> float:
    t = X @ np.ravel(w) + b
    if model == "lasso":
        return np.mean((y - t) ** 2) / 2 + ALPHA * abs(w).sum()
    return np.logaddexp(0, -y * t).sum() + np.sum(w**2) / 2


def peers(model: str) -> dict[str, Any]:
    """Each solver at several tolerances. The quickest that is accurate enough counts."""
    if model == "lasso":
        return {f"Gram, tol {tol:g}": linear_model.Lasso(ALPHA, precompute=True, tol=tol) for tol in (1e-4, 1e-7)}
    return {
        f"{solver}, tol {tol:g}": linear_model.LogisticRegression(solver=solver, tol=tol, max_iter=1000)
        for solver in ("newton-cholesky", "lbfgs")
        for tol in (1e-4, 1e-6, 1e-8)
    }


def race(name: str, model: str, X: Any, y: Any) -> bool:
    def ours() -> Any:
        return rp.fit(model, X, y, **({"alpha": ALPHA} if model == "lasso" else {}))

    tracemalloc.start()
    result, extra = ours(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    best, accurate = objective(model, X, y, result.coef, result.intercept), []
    for label, peer in peers(model).items():
        seconds, _ = timed(lambda peer=peer: peer.fit(X, y))
        error = objective(model, X, y, peer.coef_, peer.intercept_) / best - 1
        assert error > -ACCURACY, "scikit-learn found a lower objective"
        accurate += [(seconds, label, peer)] * bool(error <= ACCURACY)
    _, label, peer = min(accurate, key=lambda entry: entry[0])
    pairs = [(timed(ours)[0], timed(lambda: peer.fit(X, y))[0]) for _ in range(REPEATS)]
    size, ratios = getattr(X, "nbytes", 0) or X.data.nbytes + X.indices.nbytes, [b / a for a, b in pairs]
    times = [figure(statistics.median(side)) for side in zip(*pairs, strict=True)]
    row(f"{model}, {name}", result.iterations, *times, label, spread(ratios), figure(size / 1e6), figure(extra / 1e6))
    return statistics.median(ratios) >= 1 and extra <= size + 100e6


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="a folder with libsvm/a9a")
    a9a = datasets.load_svmlight_file(parser.parse_args().data / "libsvm/a9a")
    rng = np.random.default_rng(0)
    independent = rng.normal(size=(400_000, 60))
    # Correlated, and in units of their own.
    everyday = (independent + rng.normal(size=(400_000, 3)) @ rng.normal(size=(3, 60))) * rng.lognormal(size=60)
    warnings.simplefilter("ignore")
    heading("fit", "rounds", "seconds", "scikit-learn", "its best solver", "times as fast", "data MB", "more MB")
    with threadpool_limits(1):
        results = [race("a9a", "logistic", *a9a)]
        for name, X in (("correlated", everyday), ("independent", independent)):
            target = X @ (rng.normal(size=60) / X.std(axis=0) / 4) + rng.logistic(size=len(X))
            results += [
                race(f"400,000 x 60, {name}", *case)
                for case in (("logistic", X, np.sign(target)), ("lasso", X, target))
            ]
    sys.exit(0 if all(results) else "a target was missed")
