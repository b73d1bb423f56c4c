"""Time and memory at ten times the size, rounds against the spectral gap, and a model of larger machines."""

import argparse
import math
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import HERE, execute, figure, heading, machine, ours, row, spread, write_halfspaces

import randproj_mpi as rp
from randproj_mpi.network.assumptions import diagnose
from randproj_mpi.runtime.tree import RADIX

_SIZED = """
import json, re, sys
import randproj_mpi as rp
users, dimension, balls, rounds = map(int, sys.argv[1:5])
result = rp.solve(lambda i: rp.paper_user(i, dimension, balls=balls), network=rp.ring_of_cliques(users),
                  method=sys.argv[5], iterations=rounds, tol=1e-15 if sys.argv[5] == "primal-dual" else None)
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6
print(json.dumps({"round": result.seconds / result.iterations, "peak": peak}))
"""
_REGIONS = """
import json, re, sys
import numpy as np, scipy.sparse, randproj_mpi as rp
def region(i):
    rng, n = np.random.default_rng(i), 500
    rows = scipy.sparse.diags_array([rng.normal(size=n - k) for k in (0, 1, 7)], offsets=[0, 1, 7])
    names = [f"border {i + j % 2} {j // 2}" for j in range(20)] + ["plan"] + [f"own {i} {j}" for j in range(n - 21)]
    usage = rp.Coupling("resource", scipy.sparse.eye_array(5, n, k=30), 0.0)
    sets = [rp.Halfspaces(rows, 1), rp.Box(-9, 9)]
    return rp.User(rp.Linear(rng.normal(size=n)), sets, variables=names, couplings=usage)
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6
rp.solve(region, users=1, iterations=20)
users, before = int(sys.argv[1]), peak()
result = rp.solve(region, users=users, iterations=1000, tol=1e-15)
print(json.dumps({"round": result.seconds / result.iterations / users, "memory": (peak() - before) / users}))
"""
# What the model assumes of a cluster's network: seconds for one small message.
LATENCIES = {"InfiniBand": 2e-6, "Ethernet": 30e-6}


def median_run(*arguments: Any, **options: Any) -> Any:
    return sorted((ours(*arguments, memory=True, **options) for _ in range(3)), key=lambda run: run.seconds)[1]


def tenfold() -> dict[str, float]:
    """Returns each method's seconds for one user's round."""
    heading("users", "dimension", "balls a user", "proximal: µs a round", "primal-dual: µs a round", "peak MB")
    per_user = {}
    for size in ((48, 100, 100), (480, 100, 100), (48, 1000, 100), (48, 100, 1000)):
        runs = {
            method: execute([sys.executable, "-c", _SIZED, *size, rounds, method]).result
            for method, rounds in (("proximal", 10_000), ("primal-dual", 1500))
        }
        per_user = per_user or {method: run["round"] / size[0] for method, run in runs.items()}
        row(*size, *(figure(1e6 * run["round"]) for run in runs.values()), figure(runs["primal-dual"]["peak"]))
    return per_user


def regions() -> None:
    """The sizes take turns, so that a slow spell of the machine falls on both."""
    heading("admm: users of 500 variables", "µs a user's round", "MB a user")
    sizes = (16, 160)
    turns = [[execute([sys.executable, "-c", _REGIONS, users]).result for users in sizes] for _ in range(7)]
    for users, runs in zip(sizes, zip(*turns, strict=True), strict=True):
        row(users, *(spread([scale * run[name] for run in runs]) for name, scale in (("round", 1e6), ("memory", 1))))
    row("ratio", *(spread([many[name] / few[name] for few, many in turns]) for name in ("round", "memory")))


def halfspaces(folder: Path) -> None:
    heading("half-spaces, d = 50, 4 users", "ranks", "status", "rounds", "solve seconds", "data MB a rank", "peak MB")
    for count in (100_000, 1_000_000):
        problem = write_halfspaces(folder, count)
        for ranks in (1, 4):
            run = median_run("solve", problem, ranks=ranks)
            outcome = run.result["status"], f"{run.result['iterations']:,}", figure(run.result["seconds"])
            row(f"{count:,}", ranks, *outcome, figure(count * 51 * 8 / 1e6 / ranks), figure(run.peak_mb))


def files(folder: Path, data: Path) -> None:
    heading("SVM", "ranks", "seconds outside the rounds", "ms a round, first 200", "seconds in all", "peak MB")
    (folder / "a9a x 10").write_bytes(10 * (data / "libsvm/a9a").read_bytes())
    for path, ranks in (
        (data / "libsvm/a9a", 2),
        (folder / "a9a x 10", 2),
        (data / "libsvm/news20-small.binary.gz", 4),
    ):
        command = "fit", "svm", path
        short, whole = median_run(*command, "--iterations", 200, ranks=ranks), ours(*command, ranks=ranks, memory=True)
        assert whole.result["status"] == "converged"
        loop = short.result["seconds"]
        times = short.seconds - loop, 1e3 * loop / short.result["iterations"], whole.seconds
        row(path.name, ranks, *map(figure, times), figure(whole.peak_mb))


def gaps() -> None:
    heading("network of 48 users", "spectral gap", "rounds to 1e-6, median of 5 instances")
    measured = []
    for network in (make(48) for make in (rp.complete, rp.exponential, rp.grid, rp.ring_of_cliques, rp.ring, rp.path)):
        instances = ([rp.paper_user(i, seed=seed) for i in range(48)] for seed in range(5))
        rounds = statistics.median(rp.solve(users, network=network, tol=1e-6).iterations for users in instances)
        measured.append((diagnose(network).spectral_gap, rounds))
        row(network.name, f"{measured[-1][0]:.2g}", f"{rounds:,}")
    print(f"\nA straight line in the logarithms gives rounds ~ gap^{np.polyfit(*np.log(measured).T, 1)[0]:.2f}.")


def model(folder: Path, per_user: dict[str, float]) -> None:
    np.savez(folder / "paper2.npz", start=np.zeros((2, 100)), W=np.full((2, 2), 0.5))
    swap = execute([sys.executable, HERE / "peers.py", "bare_exchange", folder, 100_000], 2).result["seconds"] / 100_000
    print(f"\nMeasured: {1e6 * swap:.1f} µs to swap estimates with one neighbour, and for one user's update", end=" ")
    print(", ".join(f"{1e6 * seconds:.2f} µs ({method})" for method, seconds in per_user.items()))
    heading("model", "cores", "levels", "µs a primal-dual round", "ms of messages a major iteration")
    for name, latency in LATENCIES.items():
        for cores in (48, 10_000):
            levels = math.ceil(math.log(cores, RADIX))
            # A hub has six neighbours. A major iteration goes up the monitor's tree and down again, twice.
            seconds = per_user["primal-dual"] + 6 * swap + latency, 4 * levels * ((RADIX - 1) * swap + latency)
            costs = f"{1e6 * seconds[0]:.0f}", f"{1e3 * seconds[1]:.2g}"
            row(f"{name}, {1e6 * latency:.0f} µs", f"{cores:,}", levels, *costs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with libsvm/a9a and libsvm/news20-small.binary.gz")
    given = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        costs = tenfold()
        regions()
        halfspaces(Path(scratch))
        if given.data:
            files(Path(scratch), given.data)
        gaps()
        model(Path(scratch), costs)
