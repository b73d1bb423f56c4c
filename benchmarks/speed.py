"""Races us against the strongest peers, turn and turn about, on solve time with the data in memory.

Separate code checks every answer. We are asked for the accuracy, and measure it as we go. A peer gets the loosest of
its tolerances that turns out to reach it, found beforehand and not timed. Work on one core is timed by the processor.
"""

import argparse
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from common import HERE, execute, figure, heading, machine, ours, row, spread  # before NumPy, for its threads

# isort: split
import numpy as np
import peers
from support import reference

import randproj_mpi as rp
from randproj_mpi.paper import instance

Timer = Callable[[], float]  # checks an answer, and returns seconds
Error = Callable[[Any], float]
GENERATION = "constraint generation around Clarabel"
_LADDER = [1, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 1e-8]
TOLERANCES = {"LIBLINEAR": _LADDER, "ReHLine": _LADDER[6:11], GENERATION: _LADDER[8:], "us": _LADDER[2:9]}
SEEDS = 20
# A pair is not repeated, nor a tighter tolerance tried, after this long.
PATIENCE_SECONDS = 3


def require(holds: Any, who: Any) -> None:
    if not holds:
        sys.exit(f"wrong answer from {who}")


def timer(solve: Callable[[], Any], error: Error, accuracy: float, who: str) -> Timer:
    def timed() -> float:
        began = time.process_time()
        x = solve()
        seconds = time.process_time() - began
        require(error(x) <= accuracy, who)
        return seconds

    return timed


def at_its_loosest(solve: Callable[[float], Any], error: Error, accuracy: float, peer: str) -> Timer | float:
    """Or, if the peer gives up short of the accuracy, the seconds that it took to."""
    for tol in TOLERANCES[peer]:
        began = time.process_time()
        x = solve(tol)
        seconds = time.process_time() - began
        if error(x) <= accuracy:
            return timer(partial(solve, tol), error, accuracy, peer)
        if seconds > PATIENCE_SECONDS:
            break
    return seconds


def converged(result: Any) -> Any:
    require(result.status == "converged", result.message)
    return result


def duration(seconds: tuple[float, ...]) -> str:
    middle = statistics.median(seconds)
    scale, unit = (1e6, "µs") if middle < 1e-3 else (1e3, "ms") if middle < 1 else (1, "s")
    return f"{spread([scale * value for value in seconds])} {unit}"


def show(work: str, peer: str, times: list[tuple[float, float]]) -> None:
    ratios = [theirs / own for own, theirs in times]
    row(work, peer, *map(duration, zip(*times, strict=True)), spread(ratios))


def race(work: str, peer: str, own: Timer, theirs: Timer | float, repeats: int) -> None:
    if not callable(theirs):
        row(work, peer, duration(tuple(own() for _ in range(repeats))), f"not accurate after {figure(theirs)} s", "")
        return
    times: list[tuple[float, float]] = []
    while len(times) < repeats and (len(times) < 2 or np.sum(times) < PATIENCE_SECONDS):
        times.append((own(), theirs()))
    show(work, peer, times)


def start_table(work: str) -> None:
    heading(work, "peer", "ours: median (range)", "the peer's", "the peer's time over ours")


# Many sets.


def on_papers_problem(seed: int) -> tuple[int, tuple[float, float]]:
    """Our rounds, and each side's seconds."""
    a, b, c, r = data = reference.paper_data(48, 100, seed)
    optimum, network = (a * abs(peers.generate_balls(data, 1e-9) - b)).sum(), rp.ring_of_cliques(48)
    starts = [instance.start(i, seed=seed) for i in range(48)]

    def error(x: Any) -> float:
        return max(abs((a * abs(x - b)).sum() / optimum - 1), (np.linalg.norm(x - c, axis=2) / r - 1).max())

    def solve() -> Any:
        users = [rp.User(rp.L1(a[i], b[i]), rp.Balls(c[i], r[i]), starts[i]) for i in range(48)]
        return converged(rp.solve(users, network=network, tol=1e-6, seed=seed))

    own = timer(lambda: solve().x, error, 1e-6, "us")
    theirs = at_its_loosest(partial(peers.generate_balls, data), error, 1e-6, GENERATION)
    assert callable(theirs)
    return solve().iterations, (own(), theirs())


def sets(given: argparse.Namespace) -> None:
    start_table("to 1e-6, on one core")
    rounds, times = zip(*map(on_papers_problem, range(SEEDS)), strict=True)
    show(f"the paper's problem, {SEEDS} seeds: {spread(list(rounds))} rounds", GENERATION, list(times))

    rng = np.random.default_rng(0)
    A, b, target = rng.normal(size=(100_000, 50)), rng.uniform(1, 2, 100_000), 3 * rng.normal(size=50)
    least = np.sum((peers.generate_halfspaces(A, b, target, 1e-9) - target) ** 2)

    def error(x: Any) -> float:
        return max(abs(np.sum((x - target) ** 2) / least - 1), ((A @ x - b) / (abs(A) @ abs(x))).max())

    def user(i: int) -> Any:
        return rp.User(rp.SquaredDistance(target), rp.Halfspaces(np.split(A, 4)[i], np.split(b, 4)[i]))

    own = timer(lambda: converged(rp.solve(user, users=4, tol=1e-6)).x, error, 1e-6, "us")
    theirs = at_its_loosest(partial(peers.generate_halfspaces, A, b, target), error, 1e-6, GENERATION)
    race("the nearest point in 100,000 half-spaces", GENERATION, own, theirs, given.repeats)


# Fits.


def regressions(data: Path | None) -> Iterator[tuple[str, peers.Regression]]:
    """Columns are of like size, without which the peers are far slower. The inequalities put ten weights in order."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(10_000, 20))
    y = X @ rng.normal(size=20) / 4 + rng.standard_t(3, len(X))
    found = {"SVM, 10,000 × 20": ("svm", X, np.sign(y)), "median, 10,000 × 20": ("quantile", X, y)}
    if data:
        from sklearn.datasets import load_svmlight_file

        X, y = load_svmlight_file(str(data / "libsvm/a9a"))
        X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
        wine = np.loadtxt(data / "csv/winequality-red.csv", delimiter=";", skiprows=1)
        wine = (wine - wine.mean(axis=0)) / wine.std(axis=0)
        found |= {"SVM, a9a": ("svm", X, y), "median, red wine": ("quantile", wine[:, :-1].copy(), wine[:, -1].copy())}
    for name, (model, X, y) in found.items():
        yield name, peers.Regression(model, X, y)
        yield f"{name}, 9 inequalities", peers.Regression(model, X, y, -np.diff(np.eye(10, X.shape[1]), axis=0))


def our_fit(problem: peers.Regression, tol: float) -> Any:
    """As 4 sites, each with its own share of any inequalities."""
    model, X, y, G = problem
    options: dict[str, Any] = {"penalty": "l2", "alpha": 1 / len(y)} if model == "quantile" else {}
    if G is not None:
        options["inequalities"] = lambda site: (G[site::4], np.zeros(len(G[site::4])))
    fitted = converged(rp.fit(model, X, y, users=4, tol=tol, **options))
    return np.append(fitted.coef, fitted.intercept)


def error_of_fit(problem: peers.Regression, penalises_intercept: bool) -> Error:
    optimum = problem.optimum(penalises_intercept)
    return lambda x: max(abs(problem.objective(x, penalises_intercept) / optimum - 1), problem.violation(x))


def fits(given: argparse.Namespace) -> None:
    start_table("to 1e-4, on one core")
    for name, problem in regressions(given.data):
        solve, our_error = partial(our_fit, problem), error_of_fit(problem, False)
        own, loosest = timer(partial(solve, 1e-4), our_error, 1e-4, "us"), at_its_loosest(solve, our_error, 1e-4, "us")
        assert callable(loosest)
        rivals = ({"LIBLINEAR": peers.liblinear} if problem.G is None else {}) | {"ReHLine": peers.rehline}
        error = error_of_fit(problem, True)
        for peer, solver in rivals.items():
            theirs = at_its_loosest(solver(problem), error, 1e-4, peer)
            race(name, peer, own, theirs, given.repeats)
            race(f"{name}; our tolerance chosen likewise", peer, loosest, theirs, given.repeats)


# Rounds.


def write_instances(folder: Path) -> None:
    for users in (2, 48):
        arrays = dict(zip(("weights", "center", "centers", "radii"), reference.paper_data(users, 100), strict=True))
        starts = [instance.start(user) for user in range(users)]
        np.savez(folder / f"paper{users}.npz", **arrays, start=starts, W=rp.ring_of_cliques(users).matrix())
    np.save(folder / "draws.npy", np.transpose([reference.uniform_draws(0, i, 100, 5000) for i in range(48)]))


def mean_after(users: int, rounds: int, **options: Any) -> Any:
    return rp.solve(rp.paper_user, network=rp.ring_of_cliques(users), iterations=rounds, **options).x


def our_round(users: int, ranks: int | None, rounds: int, method: str = "proximal") -> Timer:
    expected = mean_after(users, rounds, method=method).tolist()

    def timed() -> float:
        result = ours("--users", users, "--iterations", rounds, "--method", method, ranks=ranks).result
        require(result["x"] == expected, "our rounds")
        return result["seconds"] / rounds

    return timed


def their_round(command: list[Any], ranks: int | None, rounds: int, expected: Any = None) -> Timer:
    """A bare exchange checks its own buffers."""

    def timed() -> float:
        found = execute([*command, rounds], ranks, timeout=120).result
        require(expected is None or np.allclose(found["x"], expected, rtol=0, atol=1e-6), command)
        return found["seconds"] / rounds

    return timed


def rounds(given: argparse.Namespace) -> None:
    start_table("a round of the paper's method")
    with tempfile.TemporaryDirectory() as name:
        write_instances(folder := Path(name))
        execute(["mpicc", "-O2", HERE / "bare_exchange.c", "-o", folder / "bare"])

        def peer(name: str) -> list[Any]:
            return [sys.executable, HERE / "peers.py", name, folder]

        on_two = "2 users on 2 ranks"
        own, cyclic = our_round(2, 2, 200_000), mean_after(2, 2000, method="subgradient", sampling="cyclic")
        for pair in (
            (on_two, "the bare exchange in C", own, their_round([folder / "bare", 100], 2, 200_000)),
            (on_two, "the bare exchange in mpi4py", own, their_round(peer("bare_exchange"), 2, 200_000)),
            (on_two, "DISROPT", our_round(2, 2, 200_000, "subgradient"), their_round(peer("disropt"), 2, 2000, cyclic)),
            (
                "48 users in one process",
                "NumPy, batched over users",
                our_round(48, None, 20_000),
                their_round(peer("batched_numpy"), None, 5000, mean_after(48, 5000, method="proximal")),
            ),
            ("480 users on 2 ranks", "ourselves on 1 rank", our_round(480, 2, 2000), our_round(480, 1, 2000)),
        ):
            race(*pair, given.repeats)


def main() -> None:
    tables = {"sets": sets, "fits": fits, "rounds": rounds}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with libsvm/a9a and csv/winequality-red.csv")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    given = parser.parse_args()
    warnings.filterwarnings("ignore", module="sklearn|rehline")  # their answers are checked here
    print(machine())
    for name in given.only:
        tables[name](given)


if __name__ == "__main__":
    main()
