"""Times us beside each peer, turn and turn about, checks both answers, and prints the ratios with their spread."""

import argparse
import operator
import statistics
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import HERE, execute, figure, heading, machine, ours, row, spread, write_halfspaces
from support import reference

import randproj_mpi as rp
from randproj_mpi.paper import instance

A9A_OPTIMUM = 11433.387  # by Clarabel at its default tolerance


class Pair(NamedTuple):
    measure: str
    against: str
    target: tuple[str, float] | None  # "at most" that many times the other's time, or that many times "faster"
    ours: Callable[[], float]  # seconds
    theirs: Callable[[], float]
    slow: bool = False  # repeated at most twice


def require(holds: Any, who: Any) -> None:
    if not holds:
        sys.exit(f"wrong answer from {who}")


def write_instance(folder: Path, users: int) -> None:
    arrays = dict(zip(("weights", "center", "centers", "radii"), reference.paper_data(users, 100), strict=True))
    starts = [instance.start(user) for user in range(users)]
    np.savez(folder / f"paper{users}.npz", **arrays, start=starts, W=rp.ring_of_cliques(users).matrix())


def expected_mean(users: int, rounds: int, **options: Any) -> Any:
    return rp.solve(rp.paper_user, network=rp.ring_of_cliques(users), iterations=rounds, **options).x


def our_round(
    users: int, ranks: int | None, rounds: int, *options: Any, method: str = "proximal"
) -> Callable[[], float]:
    def timed() -> float:
        result = ours("--users", users, "--iterations", rounds, "--method", method, *options, ranks=ranks).result
        require(result["x"] == expected_mean(users, rounds, method=method).tolist(), "our rounds")
        return result["seconds"] / rounds

    return timed


def pairs(folder: Path, data: Path | None) -> dict[str, Pair]:
    optimum, halfspaces = reference.optimum(reference.paper_data(48, 100)), write_halfspaces(folder, 100_000)
    nearest = ours("solve", halfspaces, "--tol", 1e-9).result["objective"]
    a9a = (data or Path()) / "libsvm/a9a"

    def peer(name: str, *arguments: Any, ranks: int | None = None) -> Any:
        return execute([sys.executable, HERE / "peers.py", name, *arguments], ranks)

    def their_round(name: str, users: int, ranks: int | None, rounds: int) -> Callable[[], float]:
        def timed() -> float:
            found = peer(name, folder, rounds, ranks=ranks).result
            if name != "bare_exchange":  # which checks its own buffers
                same = {"method": "subgradient", "sampling": "cyclic"} if "disropt" in name else {"method": "proximal"}
                expected = expected_mean(users, rounds, **same)
                require(np.allclose(found["x"], expected, rtol=0, atol=1e-6), name)
            return found["seconds"] / rounds

        return timed

    def solved(run: Callable[[], Any], value: float, tol: float, whole: bool = True) -> Callable[[], float]:
        def timed() -> float:
            finished = run()
            found = finished.result
            require(
                found.get("status", "converged") == "converged" and abs(found["objective"] / value - 1) <= 10 * tol,
                found,
            )
            return finished.seconds if whole else found["seconds"]

        return timed

    def to_six_digits() -> Any:
        return ours("--method", "primal-dual", "--tol", 1e-6)

    def monitoring(rounds: int) -> Pair:
        sides = our_round(48, None, rounds), our_round(48, None, rounds, "--monitor-every", 10**9)
        return Pair(f"default monitoring, {rounds:,} rounds", "none", ("at most", 1.1), *sides)

    def svm(against: str, target: tuple[str, float] | None, tol: float, *name: str, slow: bool = False) -> Pair:
        fit = solved(lambda: ours("fit", "svm", a9a, ranks=2), A9A_OPTIMUM, 1e-4)
        theirs = solved(lambda: peer(name[0], a9a, *name[1:]), A9A_OPTIMUM, tol)
        return Pair("SVM on a9a to 1e-4, whole process, 2 ranks", against, target, fit, theirs, slow)

    found = {
        "bare-2": Pair(
            "a round on 2 ranks", "the bare mpi4py exchange", ("at most", 1.75),
            our_round(2, 2, 200_000), their_round("bare_exchange", 2, 2, 200_000),
        ),
        "bare-48": Pair(
            "a round on 48 ranks", "the bare mpi4py exchange", ("at most", 1.2),
            our_round(48, 48, 5000), their_round("bare_exchange", 48, 48, 5000),
        ),
        "bare-48-unmonitored": Pair(
            "a round on 48 ranks, no records", "the bare mpi4py exchange", None,
            our_round(48, 48, 5000, "--monitor-every", 10**9), their_round("bare_exchange", 48, 48, 5000),
        ),
        "disropt-2": Pair(
            "a round on 2 ranks", "DISROPT with a NumPy step", ("faster", 30),
            our_round(2, 2, 200_000, method="subgradient"), their_round("disropt_numpy", 2, 2, 3000),
        ),
        "disropt-48": Pair(
            "a round on 48 ranks", "DISROPT with its function objects", ("faster", 25),
            our_round(48, 48, 5000, method="subgradient"), their_round("disropt_objects", 48, 48, 30), slow=True,
        ),
        "numpy": Pair(
            "a round of 48 users in one process", "NumPy batched over users", ("faster", 4),
            our_round(48, None, 20_000), their_round("batched_numpy", 48, None, 5000),
        ),
        "cvxpy": Pair(
            "whole process to 1e-6", "CVXPY with Clarabel", ("faster", 40),
            solved(to_six_digits, optimum, 1e-6), solved(lambda: peer("cvxpy_paper", folder), optimum, 1e-6), slow=True,
        ),
        "generation": Pair(
            "solve time to 1e-6", "constraint generation round Clarabel", ("faster", 1),
            solved(to_six_digits, optimum, 1e-6, whole=False),
            solved(lambda: peer("constraint_generation", folder), optimum, 1e-6, whole=False),
        ),
        "halfspaces": Pair(
            "100,000 half-spaces to 1e-6, whole process", "CVXPY with Clarabel", ("faster", 10),
            solved(lambda: ours("solve", halfspaces, "--tol", 1e-6), nearest, 1e-6),
            solved(lambda: peer("cvxpy_halfspaces", folder), nearest, 1e-6), slow=True,
        ),
        "svm": svm("CVXPY with Clarabel", ("faster", 1), 1e-4, "cvxpy_svm"),
        "svm-svc": svm("scikit-learn's SVC", None, 1e-4, "scikit_learn_svm", "SVC", slow=True),
        # It penalises the intercept, so its optimum differs a little.
        "svm-linear": svm("scikit-learn's LinearSVC", None, 1e-3, "scikit_learn_svm", "LinearSVC"),
        "two-ranks": Pair(
            "a round of 480 users on 2 ranks", "1 rank", ("faster", 1.7),
            our_round(480, 2, 5000), our_round(480, 1, 5000),
        ),
        "monitoring": monitoring(50_000),
        "monitoring-short": monitoring(1000),
        "start-up": Pair(
            "start-up on 48 ranks", "importing NumPy and mpi4py", ("at most", 1.4),
            lambda: ours("--iterations", 0, ranks=48).seconds,
            lambda: execute([sys.executable, "-c", "import numpy, mpi4py.MPI"], 48).seconds,
        ),
    }  # fmt: skip
    if data:
        return found
    return {name: pair for name, pair in found.items() if not name.startswith("svm")}


def duration(seconds: list[float]) -> str:
    middle = statistics.median(seconds)
    scale, unit = (1e6, "µs") if middle < 1e-3 else (1e3, "ms") if middle < 1 else (1, "s")
    return f"{figure(scale * middle)} {unit}"


def compare(pair: Pair, repeats: int) -> None:
    times = [(pair.ours(), pair.theirs()) for _ in range(min(repeats, 2) if pair.slow else repeats)]
    sense, bound = pair.target or ("faster", None)
    ratios = [theirs / own if sense == "faster" else own / theirs for own, theirs in times]
    verdict = "none"
    if bound is not None:
        met = (operator.ge if sense == "faster" else operator.le)(statistics.median(ratios), bound)
        verdict = f"{'at least' if sense == 'faster' else sense} {bound:g}: {'met' if met else '**missed**'}"
    shown = f"{spread(ratios)} × {'as fast' if sense == 'faster' else 'the time'}"
    row(pair.measure, pair.against, *(duration(list(side)) for side in zip(*times, strict=True)), shown, verdict)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with libsvm/a9a; without it, the pairs on a9a are left out")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="some of the pairs, such as bare-2")
    given = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        for users in (2, 48):
            write_instance(Path(folder), users)
        np.save(Path(folder, "draws.npy"), np.transpose([reference.uniform_draws(0, i, 100, 5000) for i in range(48)]))
        everything = pairs(Path(folder), given.data)
        if set(given.only or ()) - set(everything):
            parser.error(f"--only takes {', '.join(everything)}")
        heading("measure", "against", "ours", "theirs", "ratio: median (range)", "target")
        for name in given.only or everything:
            compare(everything[name], given.repeats)


if __name__ == "__main__":
    main()
