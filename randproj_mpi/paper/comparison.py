"""What the paper lacks: the true optimum, every method's way towards it, and checks of its two errors."""

import time
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.constraints.curved import Balls
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.objectives.separable import L1
from randproj_mpi.paper import instance
from randproj_mpi.paper.baselines import incremental
from randproj_mpi.paper.experiment import ALGORITHMS, ITERATIONS, VARIANTS, solve_here, step_name, with_starts
from randproj_mpi.problem import Record, Result, User
from randproj_mpi.runtime.monitor import next_record

OPTIMUM_TOL = 1e-9
_LONGEST = 10_000


class Trace(NamedTuple):
    iterations: Array
    projections: Array  # onto single balls, a test of whether x is inside one included
    seconds: Array
    objective: Array
    violation: Array


class Errata(NamedTuple):
    """Measurements that show the paper's two errors."""

    nearest_centers: float  # with the printed range: the least distance between two of user 1's centres
    printed_range_D: float
    printed_range_status: str
    largest_possible_F: float  # with the corrected range, for estimates inside their users' sets


def _data(seed: int) -> list[dict[str, Array]]:
    return [instance.data(user, seed=seed) for user in range(instance.USERS)]


def _users(seed: int, stretch: float = 1) -> tuple[list[User], list[Balls]]:
    data = _data(seed)
    families = [Balls(stretch * own["centers"], own["radii"]) for own in data]
    users = [User(L1(own["weights"], own["center"]), sets) for own, sets in zip(data, families, strict=True)]
    return with_starts(users, seed), families


def _distributed(seed: int, **options: Any) -> tuple[Result, Trace]:
    (users, families), counts = _users(seed), list[int]()

    def count(record: Record) -> None:
        # Each record takes two passes over the balls, which are no part of the method.
        counts.append(sum(sets._uses - 2 * len(sets) * (len(counts) + 1) for sets in families))

    result = solve_here(users, count, seed=seed, **options)
    iterations, *rest = (result.history[name] for name in ("iteration", "seconds", "objective", "max_violation"))
    return result, Trace(*(column[1:] for column in (iterations, np.array(counts), *rest)))


def _centralised(proximal: bool, seed: int) -> Trace:
    data = _data(seed)
    objectives = [L1(own["weights"], own["center"]) for own in data]
    centers, radii = (np.concatenate([own[name] for own in data]) for name in ("centers", "radii"))
    sets, rows, recorded, began = Balls(centers, radii), [], 1, time.perf_counter()
    for k, x in enumerate(
        islice(incremental(proximal, objectives, sets, instance.start(0, seed=seed), seed), _LONGEST), 1
    ):
        if k == recorded:
            violation = max(0, np.max(np.linalg.norm(x - centers, axis=1) - radii))
            rows.append([k, sets._uses, time.perf_counter() - began, sum(f.value(x) for f in objectives), violation])
            recorded = next_record(k, None)
    return Trace(*np.array(rows).T)


def compare(seed: int) -> tuple[float, dict[str, Trace]]:
    """The optimal value, and one run of each method."""
    best, _ = _distributed(seed, method="primal-dual", tol=OPTIMUM_TOL)
    if best.status != "converged":
        raise RuntimeError(f"the optimum was not reached: {best.message}")
    traces = {
        f"{ALGORITHMS[method]}, {step_name(step)}": _distributed(seed, method=method, step=step, iterations=_LONGEST)[1]
        for method, step in VARIANTS
    }
    traces["centralised proximal (14)"] = _centralised(True, seed)
    traces["centralised subgradient (26)"] = _centralised(False, seed)
    traces["primal-dual"] = _distributed(seed, method="primal-dual", tol=1e-6)[1]
    return best.objective, traces


def errata(seed: int) -> Errata:
    # sqrt((3/4) d) is d times sqrt(3/(4d)).
    data, (printed, _) = _data(seed), _users(seed, stretch=instance.DIMENSION)
    centers = instance.DIMENSION * data[0]["centers"]
    gaps = np.linalg.norm(centers[:, None] - centers, axis=2)
    # f_i(x) <= a.b + ||a|| ||x||, and ||x|| <= r + ||c|| inside any of the balls.
    reaches = [np.min(own["radii"] + np.linalg.norm(own["centers"], axis=1)) for own in data]
    bounds = (
        own["weights"] @ own["center"] + np.linalg.norm(own["weights"]) * r
        for own, r in zip(data, reaches, strict=True)
    )
    return Errata(
        nearest_centers=float(gaps[gaps > 0].min()),
        printed_range_D=solve_here(printed, method="proximal", iterations=ITERATIONS).D,
        printed_range_status=solve_here(printed[:1], method="primal-dual").status,
        largest_possible_F=float(sum(bounds)),
    )
