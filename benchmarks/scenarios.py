"""A two-stage program with 48 scenarios, and each side of its race: `python scenarios.py SIDE CUSTOMERS`.

Plants' capacities are built first. Then a scenario shows the demands and which plants are weakened, and each customer
is served from a few nearby plants or goes short. Each side prints its seconds, without imports and without making the
data, and the true expected cost of its plan or the accuracy of its whole answer.
"""

import json
import sys
import time
from types import SimpleNamespace
from typing import Any

import numpy as np
import program_peers
import scipy.sparse as sp
from checking import errors

SCENARIOS, PLANTS, NEARBY, SHORTAGE, TOL = 48, 20, 5, 6.0, 1e-4


def scenario(number: int, customers: int) -> Any:
    """In the capacities, the deliveries and the shortages. The cost has the scenario's probability in it."""
    common, own = np.random.default_rng(0), np.random.default_rng([1, number])
    distances = np.linalg.norm(common.uniform(size=(customers, 1, 2)) - common.uniform(size=(PLANTS, 2)), axis=2)
    plants, whose = np.argsort(distances)[:, :NEARBY].ravel(), np.repeat(np.arange(customers), NEARBY)
    costs = np.r_[common.uniform(1, 2, PLANTS), 4 * distances[whose, plants], np.full(customers, SHORTAGE)]
    demands = common.lognormal(size=customers) * own.lognormal(sigma=0.3, size=customers) * own.lognormal(sigma=0.2)
    deliveries = np.ones(len(whose)), np.arange(len(whose))
    sent, received = (
        sp.csr_array((deliveries[0], (ends, deliveries[1])), (count, len(whose)))
        for ends, count in ((plants, PLANTS), (whose, customers))
    )
    availability = sp.diags_array(np.where(own.uniform(size=PLANTS) < 0.1, 0.5, 1.0))
    A = sp.block_array([[-availability, sent, None], [None, received, sp.eye_array(customers)]], format="csr")
    return _program(costs / SCENARIOS, A, np.r_[np.full(PLANTS, -np.inf), demands], np.r_[np.zeros(PLANTS), demands])


def _program(c: Any, A: Any, lower: Any, upper: Any) -> Any:
    bounds = {"floor": np.zeros(len(c)), "ceiling": np.full(len(c), np.inf)}
    Q = sp.csr_array((len(c), len(c)))
    return SimpleNamespace(Q=Q, c=c, A=A, lower=lower, upper=upper, **bounds, sense=1, constant=0.0)


def pooled(customers: int) -> Any:
    parts = [scenario(number, customers) for number in range(SCENARIOS)]
    first, second = sp.vstack([own.A[:, :PLANTS] for own in parts]), sp.block_diag([own.A[:, PLANTS:] for own in parts])
    c = np.concatenate([sum(own.c[:PLANTS] for own in parts), *(own.c[PLANTS:] for own in parts)])
    sides = (np.concatenate([getattr(own, side) for own in parts]) for side in ("lower", "upper"))
    return _program(c, sp.hstack([first, second], format="csr"), *sides)


def _report(seconds: float, program: Any, x: Any, **more: Any) -> dict[str, Any]:
    return {"seconds": seconds, "objective": float(program.c @ x), "worst row": errors(program, x, 1)[1], **more}


def ours(customers: int) -> dict[str, Any] | None:
    from mpi4py import MPI

    import randproj_mpi as rp

    world, parts = MPI.COMM_WORLD, [scenario(number, customers) for number in range(SCENARIOS)]

    def user(number: int) -> Any:
        own = parts[number]
        private = range(number * len(own.c) + PLANTS, (number + 1) * len(own.c))
        sets = [rp.Slabs(own.A, own.lower, own.upper), rp.Box(lower=0)]
        return rp.User(rp.Linear(own.c), sets, variables=[*range(PLANTS), *private])

    rp.solve(lambda _: rp.User(rp.Linear([1]), rp.Box(lower=0), variables=[0]))  # loads the modules
    world.Barrier()
    began = time.perf_counter()
    result = rp.solve(user, users=SCENARIOS, tol=TOL)
    seconds, seconds_stages = time.perf_counter() - began, world.gather([own.x[PLANTS:] for own in result.local.values()])
    assert result.status == "converged", result.message
    if world.rank == 0:
        x = np.concatenate([result.x, *(own for of_rank in seconds_stages for own in of_rank)])
        return _report(seconds, pooled(customers), x, rounds=result.iterations, loop=result.seconds)
    return None


def whole(peer: str, customers: int, tol: float = TOL, limit: float = 120) -> dict[str, Any]:
    program = pooled(customers)
    solve, began = getattr(program_peers, peer)(program, tol, limit), time.perf_counter()
    x = np.asarray(solve())
    return _report(time.perf_counter() - began, program, x)


if __name__ == "__main__":
    side, customers, *rest = sys.argv[1:]
    found = ours(int(customers)) if side == "ours" else whole(side, int(customers), *map(float, rest))
    if found:
        print(json.dumps(found))
